"""The errors that a user can mend. Each message names the cause and the remedy."""

from collections.abc import Sequence

_MOST_PROBLEMS_SHOWN = 20


class PmuQualityError(Exception):
    """The base of every error that the package raises on purpose. Its message names the cause and the remedy."""


class InputError(PmuQualityError, ValueError):
    """A file, a case, a recording or an option cannot be used as it is."""


class InfeasibleError(PmuQualityError):
    """The request is well formed, but no plan meets it, or the power flow of a simulation has no solution."""


def raise_problems(problems: Sequence[str], source: str) -> None:
    """Report all the problems of one input at once; do nothing when there are none."""
    if len(problems) == 1:
        raise InputError(f"{source}: {problems[0]}")
    if problems:
        shown = [f"  - {problem}" for problem in problems[:_MOST_PROBLEMS_SHOWN]]
        if len(problems) > len(shown):
            shown.append(f"  - and {len(problems) - len(shown)} more")
        raise InputError("\n".join([f"{source} has {len(problems)} problems:", *shown]))
