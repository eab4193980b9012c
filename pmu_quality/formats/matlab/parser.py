"""From the text of a .m file to its tree."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pmu_quality.formats import limits
from pmu_quality.formats.matlab.syntax import (
    Assignment,
    Chain,
    Choice,
    Expression,
    Index,
    Keyword,
    MatlabError,
    Matrix,
    Name,
    Program,
    Range,
    Row,
    Statement,
    Unary,
)

_BLANK = re.compile(r"(?:[ \t\f\xa0\ufeff\x1a]++|\.\.\.[^\r\n]*+(?:\r\n?|\n)?|[%#][^\r\n]*+)*+")
_ROW_ENDS = re.compile(rf"(?:[;\r\n\t ]*+{_BLANK.pattern})*+")
_BLOCK_COMMENT_MARK = re.compile(r"(?<![^\r\n])[ \t]*+[%#]([{}])[ \t]*+(?![^\r\n])")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_FIELD = re.compile(rf"\.({_NAME.pattern})")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_TEXT = re.compile(r"'(?:[^'\r\n]|'')*+'|\"(?:[^\"\r\n]|\"\")*+\"")
_PLAIN_ROW = re.compile(r"(?:[-+0-9.eE \t,]++|Inf|NaN)++(?=[;\r\n%\]])")
_NAME_ROW = re.compile(r"'([^'\r\n]*+)'(?=[;\r\n])")
_OPERATOR = re.compile(r"\|\||&&|[<>=~!]=|\.[*/^]|[-+*/^<>&|:]")
_HEADING = re.compile(r"function\b(?:\s*+(\[[^\]]*+\]|\w++)\s*+=)?\s*+[^\r\n(;,%]++(?:\([^)]*+\))?")
_PRECEDENCE = {"||": 1, "&&": 2, "|": 3, "&": 4, ":": 6, "+": 7, "-": 7, "^": 10, ".^": 10}
_PRECEDENCE |= dict.fromkeys(["<", "<=", ">", ">=", "==", "~=", "!="], 5) | dict.fromkeys(["*", "/", ".*", "./"], 8)
_SIGN = 9
_BLOCK_ENDS = {"end", "endif", "endfor", "endwhile", "endfunction", "else", "elseif", "function"}


def parse(text: str) -> Program:
    return _Parser(_without_block_comments(text)).program()


def _without_block_comments(text: str) -> str:
    """Blanks take the place of %{ ... %}, so that every position stays what it was."""
    if "%{" not in text and "#{" not in text:
        return text
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append(" " * (mark.end() - start))
                start = mark.end()
    if depth:
        raise MatlabError("this block comment is never closed by %}", start)
    return "".join([*kept, text[start:]])


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = 0

    def program(self) -> Program:
        self._skip(";,\r\n")
        heading = self._take(_HEADING)
        statements = self._block()
        returns = [step.position for step in statements if isinstance(step, Keyword) and step.word == "return"]
        end = min([*returns, self.at])
        if heading and self._word() in ("end", "endfunction"):
            self._take(_NAME)
            self._skip(";,\r\n")
        if self._peek() and self._word() != "function":  # later functions run only if called, which is refused
            raise self._unexpected()
        return Program(_NAME.findall(heading[1] or "") if heading else [], statements, end)

    def _block(self) -> list[Statement]:
        statements = []
        with self._nested():
            while self._skip(";,\r\n") and self._word() not in _BLOCK_ENDS:
                statements.append(self._statement())
        return statements

    def _statement(self) -> Statement:
        start, word = self.at, self._word()
        if word == "if":
            return self._choice()
        if word in ("for", "while", "return"):
            self._take(_NAME)
            if word != "return":
                self._statement()
                self._block()
                self._close(start)
            return Keyword(start, word)
        target, value = None, self._expression()
        if self._peek() == "=":
            self.at += 1
            target, value = value, self._expression()
        if self._peek() not in ";,\r\n":
            raise self._unexpected()
        return Assignment(start, target, value)

    def _choice(self) -> Choice:
        start, branches = self.at, []
        while (word := self._word()) in ("if", "elseif", "else"):
            self._take(_NAME)
            branches.append((1.0 if word == "else" else self._expression(), self._block()))
        self._close(start)
        return Choice(start, branches)

    def _close(self, start: int) -> None:
        if not self._word().startswith("end"):
            raise MatlabError("this block has no `end`", start)
        self._take(_NAME)

    def _expression(self, least: int = 0, in_row: bool = False) -> Expression:
        with self._nested():
            first = self._operand(in_row, least)
            rest: list[tuple[str, Expression]] = []
            while operator := self._operator(least, in_row):
                operand = self._expression(_PRECEDENCE[operator] + 1, in_row)
                if operator == ":":
                    bounds = [Chain(first, rest), operand]
                    if self._operator(_PRECEDENCE[":"], in_row):
                        bounds.append(self._expression(_PRECEDENCE[":"] + 1, in_row))
                    if isinstance(first, Range):
                        raise MatlabError("a range cannot start from a range", self.at)
                    first, rest = Range(bounds), []
                else:
                    rest.append((operator, operand))
        return Chain(first, rest) if rest else first

    def _operator(self, least: int, in_row: bool) -> str | None:
        before = self.at
        self._peek()
        match = _OPERATOR.match(self.text, self.at)
        if match and _PRECEDENCE[match[0]] >= least:
            # In a row, `a -b` is two values; `a - b` and `a-b` are one.
            is_sign = match[0] in "+-" and self.at > before and not self.text[match.end() : match.end() + 1].isspace()
            if not (in_row and is_sign):
                self.at = match.end()
                return match[0]
        self.at = before
        return None

    def _operand(self, in_row: bool, least: int) -> Expression:
        mark = self._peek()
        if mark and mark in "+-~!":
            self.at += 1
            if in_row and mark == "~" and self._peek() in (",", "]"):
                return Name("~")  # an output that is not wanted
            return Unary(mark, self._expression(max(_SIGN, least), in_row))
        operand = self._primary(in_row)
        if self.text.startswith(("'", ".'"), self.at):
            self.at = self.text.index("'", self.at) + 1
            return Unary("'", operand)
        return operand

    def _primary(self, in_row: bool) -> Expression:
        mark = self._peek()
        if number := self._take(_NUMBER):
            return float(number[0].lower().replace("d", "e"))
        if text := self._take(_TEXT):
            return text[0][1:-1].replace(2 * mark, mark)
        if name := self._take(_NAME):
            return Name(name[0], tuple(self._steps(in_row)))
        if mark in ("[", "{"):
            return self._matrix("]" if mark == "[" else "}")
        if mark != "(":
            raise self._unexpected()
        self.at += 1
        inner = self._expression()
        if self._peek() != ")":
            raise self._unexpected()
        self.at += 1
        return inner

    def _steps(self, in_row: bool) -> Iterator[str | Index]:
        while True:
            if not in_row:
                self._peek()
            if field := _FIELD.match(self.text, self.at):
                self.at = field.end()
                yield field[1]
            elif self.text.startswith(("(", "{"), self.at):
                yield self._index(")" if self.text[self.at] == "(" else "}")
            else:
                return

    def _index(self, closing: str) -> Index:
        self.at += 1
        arguments: list[Expression] = []
        while self._peek() != closing:
            if arguments:
                if self._peek() != ",":
                    raise self._unexpected()
                self.at += 1
            whole = self._peek() == ":"
            self.at += whole
            arguments.append(Range([]) if whole else self._expression())
        self.at += 1
        return Index(arguments, in_braces=closing == "}")

    def _matrix(self, closing: str) -> Matrix:
        start, rows = self.at, []
        self.at += 1
        while (mark := self._skip_row_ends()) != closing:
            if not mark:
                raise MatlabError(f"this bracket is never closed by {closing}; the file may be cut off", start)
            rows.append(self._plain_row() or self._row(closing))
        self.at += 1
        return Matrix(rows, is_cell=closing == "}")

    def _plain_row(self) -> Row | None:
        """Nearly every row is numbers alone or one name, which this reads far faster than the grammar does."""
        if name := self._take(_NAME_ROW):
            return Row([name[1]], name.span(), [name.span()])
        if not (match := _PLAIN_ROW.match(self.text, self.at)) or ("," in match[0] and re.search(r",\s*,", match[0])):
            return None
        try:
            numbers = list(map(float, match[0].replace(",", " ").split()))
        except ValueError:
            return None
        self.at = match.end()
        return Row(numbers, match.span())

    def _row(self, closing: str) -> Row:
        start, items, spans = self.at, [], []
        while self._peek() not in ";\r\n" + closing:
            first = self.at
            items.append(self._expression(in_row=True))
            spans.append((first, self.at))
            if self._peek() == ",":
                self.at += 1
            elif self.at == spans[-1][1] and self._peek() not in ";\r\n" + closing:
                raise self._unexpected()
        return Row(items, (start, self.at), spans)

    def _peek(self) -> str:
        """The next character that is neither blank nor comment; empty at the end of the text."""
        blank = _BLANK.match(self.text, self.at)
        self.at = blank.end() if blank else self.at
        return self.text[self.at : self.at + 1]

    def _skip(self, separators: str) -> str:
        while (mark := self._peek()) and mark in separators:
            self.at += 1
        return mark

    def _skip_row_ends(self) -> str:
        self._take(_ROW_ENDS)
        return self.text[self.at : self.at + 1]

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at):
            self.at = match.end()
        return match

    def _word(self) -> str:
        word = _NAME.match(self.text, self.at)
        return word[0] if word else ""

    def _unexpected(self) -> MatlabError:
        found = self.text[self.at : self.at + 20].splitlines()
        return MatlabError(f"{found[0]!r} is not expected here" if any(found[:1]) else "the line ends early", self.at)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise MatlabError(f"it is nested deeper than the limit of {limits.NESTING} levels", self.at)
        yield
        self.depth -= 1
