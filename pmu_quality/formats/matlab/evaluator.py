"""The variables that a parsed .m file leaves. Values are arrays, text, lists of rows (cells) and dicts (structs).

An assignment that fails leaves its error as the value, and whatever reads that value fails in turn. So a statement
stops the reader only if the network depends on it.
"""

from itertools import takewhile
from typing import Any

import numpy as np

from pmu_quality.arrays import Array, Ints
from pmu_quality.formats import limits
from pmu_quality.formats.matlab.builtins import COLUMN_NAMES, CONSTANTS, FUNCTIONS, checked_shape, numeric, operate
from pmu_quality.formats.matlab.syntax import (
    Assignment,
    Chain,
    Choice,
    Expression,
    Index,
    LimitError,
    MatlabError,
    Matrix,
    Name,
    Program,
    Range,
    Statement,
    Unary,
)

_CELL_COST = 20  # a cell or a field takes the time and memory of this many numbers


def evaluate(program: Program) -> tuple[dict[str, Any], dict[tuple[str, ...], Matrix]]:
    """The variables, and for each variable or field that was written out as a matrix, that matrix."""
    evaluator = _Evaluator()
    with np.errstate(all="ignore", invalid="raise"):  # MATLAB would go on in complex numbers
        evaluator.run(program.statements)
    return evaluator.variables, evaluator.literals


def _known(value: Any) -> Any:
    if isinstance(value, MatlabError):
        raise MatlabError(str(value), value.position)
    return value


def _array(value: Any) -> Array:
    array = np.array(value, ndmin=2, copy=None)
    return array if array.dtype == bool else array.astype(float, copy=False)


class _Evaluator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.literals: dict[tuple[str, ...], Matrix] = {}
        self.ends: list[int] = []  # what `end` means in the indices being evaluated
        self.computed = 0

    def run(self, statements: list[Statement]) -> bool:
        """False once `return` is met."""
        for statement in statements:
            try:
                if not self._step(statement):
                    return False
            except LimitError as error:
                raise LimitError(str(error), error.position or statement.position) from None
            except MatlabError as error:
                self._defer(statement, str(error), error.position)
            except FloatingPointError:
                self._defer(statement, "its result is not a real number")
            except (ValueError, TypeError, LookupError, OverflowError):
                self._defer(statement, "its sizes, indices or arguments do not fit")
        return True

    def _defer(self, statement: Statement, reason: str, position: int | None = None) -> None:
        error = MatlabError(reason, statement.position if position is None else position)
        target = statement.target if isinstance(statement, Assignment) else None
        if not isinstance(target, Name):
            raise error from None
        self.ends.clear()
        fields = takewhile(lambda step: isinstance(step, str), [target.name, *target.steps[: limits.NESTING]])
        home, (name, *inner) = self.variables, map(str, fields)
        for field in inner:
            if not isinstance(home.setdefault(name, {}), dict):
                break
            home, name = home[name], field
        if not isinstance(home.get(name), MatlabError):
            home[name] = error

    def _step(self, statement: Statement) -> bool:
        if isinstance(statement, Assignment):
            self._assign(statement.target, statement.value)
            return True
        if isinstance(statement, Choice):
            for condition, block in statement.branches:
                truth = numeric(self._value(condition))
                if truth.size and truth.all():
                    return self.run(block)
            return True
        if statement.word != "return":
            raise MatlabError(f"`{statement.word}` loops are not supported")
        return False

    def _assign(self, target: Expression | None, source: Expression) -> None:
        if target is None and source == Name("define_constants"):
            for names in COLUMN_NAMES.values():
                self.variables |= {name: _array(number) for name, number in names.items()}
        elif target is None:
            self._value(source)
        elif isinstance(target, Matrix) and isinstance(source, Name) and source.name in COLUMN_NAMES:
            (row,) = target.rows
            numbers = list(COLUMN_NAMES[source.name].values())
            for place, item in enumerate(row.items):
                self._assign(item, numbers[place])
        elif isinstance(target, Name):
            self._store(target, source)
        else:
            raise MatlabError("this kind of assignment is not supported")

    def _store(self, target: Name, source: Expression) -> None:
        steps = [target.name, *target.steps]
        index = steps.pop() if isinstance(steps[-1], Index) else None
        path = tuple(step for step in steps if isinstance(step, str))
        if len(path) < len(steps) or len(path) > limits.NESTING:
            raise MatlabError("arrays of structs, and fields nested beyond the limit, are not supported")
        value, home = self._copy(self._value(source)), self.variables
        for field in path[:-1]:
            home = home.setdefault(field, {})
            if not isinstance(home, dict):
                raise MatlabError(f"{field} is not a struct")
        if not isinstance(index, Index):
            home[path[-1]] = value
            if isinstance(source, Matrix):
                self.literals[path] = source
        elif index.in_braces:
            home[path[-1]] = self._with_cell(home.get(path[-1], []), index, value)
        else:
            home[path[-1]] = self._with_part(numeric(home.get(path[-1], np.zeros((0, 0)))), index, numeric(value))

    def _with_cell(self, rows: list[list[Any]], index: Index, value: Any) -> list[list[Any]]:
        row, *column = (place.item() for place in self._places(index, (len(rows), 1)))
        if not isinstance(rows, list) or any(column) or any(len(cells) != 1 for cells in rows) or row > len(rows):
            raise MatlabError("only a column of cells can be changed, or extended by one")
        self._charge(len(rows))
        return [*rows[:row], [value], *rows[row + 1 :]]

    def _with_part(self, matrix: Array, index: Index, value: Array) -> Array:
        rows, columns = self._rows_and_columns(matrix, index)
        if value.shape == (0, 0):
            self._charge(matrix.size)
            if len(np.unique(columns)) == matrix.shape[1]:
                return np.delete(matrix, rows, 0)
            if len(np.unique(rows)) == matrix.shape[0]:
                return np.delete(matrix, columns, 1)
            raise MatlabError("only whole rows or columns can be deleted")
        shape = checked_shape(*np.maximum(matrix.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1]))
        if shape != matrix.shape or matrix.dtype == bool:
            self._charge(shape[0] * shape[1])
            matrix = np.pad(
                matrix.astype(float), [(0, new - old) for new, old in zip(shape, matrix.shape, strict=True)]
            )
        if value.size != 1 and 1 in value.shape and 1 in (len(rows), len(columns)):
            value = value.reshape(len(rows), len(columns))
        if value.size != 1 and value.shape != (len(rows), len(columns)):
            raise MatlabError("its two sides differ in size")
        matrix[np.ix_(rows, columns)] = value
        return matrix

    def _rows_and_columns(self, matrix: Array, index: Index) -> tuple[Ints, Ints]:
        places = self._places(index, matrix.shape)
        if len(places) == 1 and min(matrix.shape) > 1:
            raise MatlabError("a matrix needs a row index and a column index")
        if len(places) == 1:
            places.insert(0 if len(matrix) <= 1 else 1, np.zeros(1, np.int64))
        rows, columns = places
        checked_shape(len(rows), len(columns))
        self._charge(len(rows) * len(columns))
        return rows, columns

    def _places(self, index: Index, shape: tuple[int, ...]) -> list[Ints]:
        sizes = shape if len(index.arguments) == 2 else (shape[0] * shape[1],)
        places: list[Ints] = []
        for argument, size in zip(index.arguments, sizes, strict=True):
            self.ends.append(size)
            place = np.arange(1.0, size + 1) if argument == Range([]) else numeric(self._value(argument)).ravel("F")
            self.ends.pop()
            self._charge(place.size)
            if place.dtype != bool and ((place < 1) | (place != np.floor(place))).any():
                raise MatlabError("an index is not a whole number from 1")
            places.append(np.flatnonzero(place) if place.dtype == bool else place.astype(np.int64) - 1)
        return places

    def _value(self, node: Expression) -> Any:
        match node:
            case float():
                return _array(node)
            case str():
                return node
            case Name():
                return self._named(node)
            case Matrix():
                return self._cells(node) if node.is_cell else self._charged(self._matrix(node))
            case Range():
                return self._charged(self._range([numeric(self._value(bound)).item() for bound in node.bounds]))
            case Unary():
                operand = self._charged(numeric(self._value(node.operand)))
                if node.operator in "+-":
                    return operand * (1.0 if node.operator == "+" else -1.0)
                return operand.T if node.operator == "'" else operand == 0
            case Chain():
                result = numeric(self._value(node.first))
                for operator, right in node.rest:
                    result = self._charged(operate(operator, result, numeric(self._value(right))))
                return result

    def _named(self, node: Name) -> Any:
        name, steps = node.name, list(node.steps)
        if name == "end" and self.ends:
            value: Any = _array(self.ends[-1])
        elif name in self.variables:
            value = _known(self.variables[name])
        elif name in CONSTANTS:
            value = _array(CONSTANTS[name])
        elif node in (Name("struct"), Name("struct", (Index([]),))):
            return {}
        elif name in FUNCTIONS and steps and isinstance(call := steps.pop(0), Index):
            arguments = [self._charged(numeric(self._value(argument))) for argument in call.arguments]
            value = self._charged(_array(FUNCTIONS[name](*arguments)))
        else:
            raise MatlabError(f"`{name}` is neither a variable nor a function that the reader knows")
        for step in steps:
            if isinstance(step, Index):
                value = numeric(value)[np.ix_(*self._rows_and_columns(value, step))]
            elif isinstance(value, dict) and step in value:
                value = _known(value[step])
            else:
                raise MatlabError(f"there is no field `{step}`")
        return value

    def _matrix(self, node: Matrix) -> Any:
        if all(row.item_spans is None for row in node.rows):
            for row in node.rows:
                if len(row.items) != len(node.rows[0].items):
                    count, first = len(row.items), len(node.rows[0].items)
                    raise MatlabError(f"this row has {count} values, and the first row has {first}", row.span[0])
            return _array([row.items for row in node.rows]) if node.rows else np.zeros((0, 0))
        rows = self._cells(node)
        if all(isinstance(item, str) for row in rows for item in row):  # a matrix of characters, as names once were
            return "".join(rows[0]) if len(rows) == 1 else [["".join(row)] for row in rows]
        checked_shape(sum(numeric(item).size for row in rows for item in row))
        strips = [np.hstack(items) for row in rows if (items := [item for item in row if item.size])]
        if len({strip.shape[1] for strip in strips}) > 1:
            odd = next(place for place, strip in enumerate(strips) if strip.shape[1] != strips[0].shape[1])
            raise MatlabError("this row and the first differ in length", node.rows[odd].span[0])
        return np.vstack(strips) if strips else np.zeros((0, 0))

    def _cells(self, node: Matrix) -> list[list[Any]]:
        return [[self._copy(self._value(item)) for item in row.items] for row in node.rows]

    def _range(self, bounds: list[float]) -> Array:
        first, step, last = bounds if len(bounds) == 3 else (bounds[0], 1.0, bounds[1])
        (count,) = checked_shape(max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0)
        return _array(first + step * np.arange(count))

    def _copy(self, value: Any, depth: int = 0) -> Any:
        """Assignment copies, so that a later change of a part can be made in place."""
        if depth > limits.NESTING:
            raise LimitError(f"its value is nested deeper than the limit of {limits.NESTING} levels")
        if isinstance(value, np.ndarray):
            return self._charged(value).copy()
        if isinstance(value, MatlabError):
            return value
        self._charge(_CELL_COST * (len(value) + 1) if not isinstance(value, str) else len(value))
        if isinstance(value, dict):
            return {key: self._copy(item, depth + 1) for key, item in value.items()}
        return value if isinstance(value, str) else [self._copy(item, depth + 1) for item in value]

    def _charged(self, value: Any) -> Any:
        self._charge(value.size if isinstance(value, np.ndarray) else len(value))
        return value

    def _charge(self, cells: int) -> None:
        self.computed += cells
        if self.computed > limits.COMPUTED_CELLS:
            raise LimitError(f"the file computes more than the limit of {limits.COMPUTED_CELLS:,} values")
