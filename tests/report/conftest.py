import html
import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright
from pypower.api import case14

import pmu_quality as pq
from cases.report_picture import launch_chromium


@pytest.fixture
def case():
    return case14()


@pytest.fixture
def text_of(tmp_path):
    """What a reader sees of a report, without a browser."""

    def read(case, result, **options):
        pq.write_report(case, result, tmp_path / "report.html", **options)
        body = (tmp_path / "report.html").read_text().partition("<body")[2].partition("<script")[0]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())

    return read


@pytest.fixture(scope="module")  # Playwright's event loop must not outlive these tests: notebooks need their own
def browser():
    if not shutil.which("chromium"):
        reason = "there is no chromium on PATH, and scripts/setup could not install it. Install it to test the report."
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report. The test fails if the page logs an error or a warning, opens a dialog or asks for anything."""
    context, complaints = browser.new_context(offline=True), []
    context.set_default_timeout(120_000)

    def open_report(case, result, width=1100, **options):
        path = tmp_path / "report.html"
        pq.write_report(case, result, path, **options)
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or complaints.append(request.url))
        page.goto(path.as_uri())
        page.locator("body[data-ready]").wait_for()
        return page

    yield open_report
    context.close()
    assert complaints == []
