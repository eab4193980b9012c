"""Remakes docs/report.png from the demo's report: python -m cases.report_picture"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "docs" / "report.png"
_WIDTH = 820  # about that of a README's column
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-lcd-text"]


def launch_chromium(playwright):
    """The one on PATH, since Playwright's own would have to be downloaded."""
    return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)


def main() -> None:
    if not shutil.which("chromium"):
        sys.exit("There is no chromium on PATH. Run `scripts/setup test`, or install it.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        subprocess.run([Path(sys.executable).with_name("pmu-quality"), "demo", "--out", folder], check=True)
        page = launch_chromium(playwright).new_page(viewport={"width": _WIDTH, "height": 800})
        page.goto((Path(folder) / "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        diagram = page.locator("#network").bounding_box()
        clip = {"x": 0, "y": 0, "width": _WIDTH, "height": diagram["y"] + diagram["height"] + 16}
        page.screenshot(path=PICTURE, clip=clip, full_page=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
