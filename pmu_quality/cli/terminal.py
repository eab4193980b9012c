"""Standard output, whatever its encoding."""

import codecs
import io
import logging
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

import typer

_SPELLED = {"√": "sqrt ", "Ω": "ohm", "±": "+/-", "°": " deg", "μ": "u", "×": "x", "−": "-", "–": "-", "—": "-"}
_SPELLED |= {"→": "->", "≥": ">=", "≤": "<=", "≈": "~", "π": "pi", "σ": "sigma", "χ": "chi", "’": "'", "∠": "<"}


def spell_out_missing_symbols() -> None:
    """Redirected output on Windows has a code page that lacks most symbols, and many letters of users' names."""
    codecs.register_error("pmu_quality.spelled", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pmu_quality.spelled")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letters = unicodedata.normalize("NFKD", error.object[error.start : error.end])
    text = "".join(_SPELLED.get(letter, letter) for letter in letters if not unicodedata.combining(letter))
    return text.encode("ascii", "backslashreplace").decode(), error.end


class _Echo(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(f"Notice: {record.getMessage()}")


@contextmanager
def notices_shown() -> Iterator[None]:
    """Print the warnings that the library logs as it prints any other notice."""
    logger, handler = logging.getLogger("pmu_quality"), _Echo(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
