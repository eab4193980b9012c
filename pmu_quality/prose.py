"""Small helpers for messages."""

from collections.abc import Iterable


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """'1 line', '3 lines'."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', or 'a, b and 7 more' when the list is long."""
    names = [str(item) for item in items]
    if len(names) > most:
        names = [*names[:most], f"{len(names) - most:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
