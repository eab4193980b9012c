"""What a reader finds on its way through a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pmu_quality.errors import InputError, raise_problems

ENOUGH_PROBLEMS = 200  # past this, reading on would tell the user nothing new


class NotARecordingError(InputError):
    """A file of some other kind, which does no harm in a folder of recordings."""


@dataclass
class Log:
    """Problems are kept until the end, so that they are reported at once. Of each kind of notice, the first is kept."""

    source: str
    problems: list[str] = field(default_factory=list)
    _notices: dict[str, str] = field(default_factory=dict)

    @property
    def notices(self) -> tuple[str, ...]:
        return tuple(self._notices.values())

    def notice(self, text: str, kind: str | None = None) -> None:
        self._notices.setdefault(kind or text, f"{self.source}: {text}")

    def problem(self, text: str) -> None:
        self.problems.append(text)
        if len(self.problems) >= ENOUGH_PROBLEMS:
            self.check()

    def check(self) -> None:
        raise_problems(list(dict.fromkeys(self.problems)), self.source)


class Unheard(Log):
    """For a second look at something whose problems are reported elsewhere."""

    def problem(self, text: str) -> None:
        pass


@contextmanager
def collecting(errors: list[str]) -> Iterator[None]:
    """Keep the message of an InputError and go on."""
    try:
        yield
    except InputError as error:
        errors.append(str(error))


def raise_collected(errors: list[str]) -> None:
    distinct = list(dict.fromkeys(errors))
    if distinct:
        more = [f"And {len(distinct) - 10} more."] if len(distinct) > 10 else []
        raise InputError("\n".join([*distinct[:10], *more]))


def printable(text: str) -> str:
    """Without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def quoted(cell: object) -> str:
    """A cell as a message shows it."""
    text = printable(str(cell)[:81])
    return f"'{text[:80]}...'" if len(text) > 80 else f"'{text}'"
