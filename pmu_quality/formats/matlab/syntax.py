"""The tree that a .m file is parsed into."""

import re
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

Span: TypeAlias = tuple[int, int]  # positions in the text


class MatlabError(Exception):
    """Something that cannot be parsed or evaluated. The caller adds the file's name and line."""

    def __init__(self, reason: str, position: int | None = None) -> None:
        super().__init__(reason)
        self.position = position


class LimitError(MatlabError):
    """The file asks for too much. Unlike other errors, this stops the reader even if the case could do without."""


class Row(NamedTuple):
    """A row of a matrix. Plain numbers stay floats, and their spans are found only when they are needed."""

    items: "list[float] | list[Expression]"
    span: Span
    item_spans: list[Span] | None = None

    def item_span(self, column: int, text: str) -> Span:
        if self.item_spans is not None:
            return self.item_spans[column]
        return list(re.compile(r"[^\s,]+").finditer(text, *self.span))[column].span()


@dataclass(frozen=True)
class Matrix:
    rows: list[Row]
    is_cell: bool


@dataclass(frozen=True)
class Index:
    arguments: "list[Expression]"
    in_braces: bool = False


@dataclass(frozen=True)
class Name:
    """A variable or a function, with the fields and indices that follow it: mpc.bus(:, PD)."""

    name: str
    steps: tuple[str | Index, ...] = ()


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Expression"


@dataclass(frozen=True)
class Chain:
    """Operators that apply from left to right. Being flat, a long sum needs no deep recursion."""

    first: "Expression"
    rest: "list[tuple[str, Expression]]"


@dataclass(frozen=True)
class Range:
    bounds: "list[Expression]"  # none for a bare colon, else first and last, or first, step and last


Expression: TypeAlias = float | str | Matrix | Name | Unary | Chain | Range


@dataclass(frozen=True)
class Assignment:
    position: int
    target: Expression | None  # None for a bare expression
    value: Expression


@dataclass(frozen=True)
class Choice:
    position: int
    branches: "list[tuple[Expression, list[Statement]]]"  # `else` has the condition 1


@dataclass(frozen=True)
class Keyword:
    """`return`, or a block such as a loop, which is an error only if it is reached."""

    position: int
    word: str


Statement: TypeAlias = Assignment | Choice | Keyword


@dataclass(frozen=True)
class Program:
    outputs: list[str]  # of the function; none for a script
    statements: list[Statement]
    end: int  # where a further statement would go
