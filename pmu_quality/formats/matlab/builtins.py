"""The constants, operators and functions that a case file may use. Every number is a two-dimensional array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pypower import idx_brch, idx_bus, idx_cost, idx_gen

from pmu_quality.arrays import Array
from pmu_quality.formats import limits
from pmu_quality.formats.matlab.syntax import LimitError, MatlabError

_CODES = {"PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL"}  # values; the other names count columns from 1
_OUTPUTS = {
    idx_bus: "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX "
    "MU_VMIN",
    idx_brch: "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN "
    "ANGMAX MU_ANGMIN MU_ANGMAX",
    idx_gen: "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN "
    "QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    idx_cost: "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST",
}
# MATPOWER's idx_bus and its kin: what each returns, in order
COLUMN_NAMES: dict[str, dict[str, float]] = {
    module.__name__.split(".")[-1]: {name: getattr(module, name) + float(name not in _CODES) for name in names.split()}
    for module, names in _OUTPUTS.items()
}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "eps": 2.0**-52}
CONSTANTS |= {"true": True, "false": False}

_ARITHMETIC = {"+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power}
_LOGIC = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
_TESTS = {"~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "&&": np.logical_and}
_OPERATORS: dict[str, Any] = {**_ARITHMETIC, **_LOGIC, **_TESTS, "|": np.logical_or, "||": np.logical_or}


def numeric(value: object) -> Array:
    if not isinstance(value, np.ndarray):
        raise MatlabError("it computes with something that is not a number")
    return value


def checked_shape(*shape: float) -> tuple[int, ...]:
    if not all(0 <= size <= limits.MATRIX_CELLS for size in shape) or np.prod(shape, dtype=float) > limits.MATRIX_CELLS:
        raise LimitError(f"it makes a matrix beyond the limit of {limits.MATRIX_CELLS:,} values")
    return tuple(int(size) for size in shape)


def operate(operator: str, left: Array, right: Array) -> Array:
    scalars = {"*": left.size == 1 or right.size == 1, "/": right.size == 1, "^": left.size == right.size == 1}
    if operator in scalars:
        if not scalars[operator]:
            raise MatlabError(f"{operator} between matrices is not supported, only .{operator}")
        operator = "." + operator
    checked_shape(*np.broadcast_shapes(left.shape, right.shape))
    return np.asarray(_OPERATORS[operator](left.astype(float), right.astype(float)))


def _filled(value: float) -> Callable[..., Array]:
    def fill(*sizes: Array) -> Array:
        shape = np.concatenate([size.ravel() for size in sizes]).tolist()
        rows, columns = shape * 2 if len(shape) == 1 else shape
        return np.full(checked_shape(rows, columns), value)

    return fill


def _size(matrix: Array, axis: Array | None = None) -> Any:
    return matrix.shape if axis is None else {1: matrix.shape[0], 2: matrix.shape[1]}[axis.item()]


def _find(matrix: Array) -> Array:
    found = np.flatnonzero(matrix.T) + 1.0
    return found[None, :] if len(matrix) == 1 else found[:, None]


def _of_one(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """NumPy would take a second argument as the place for the result."""
    return lambda matrix: function(matrix.astype(float))


_SAME_IN_NUMPY = ["sqrt", "sin", "cos", "tan", "exp", "log", "log10", "abs", "floor", "ceil", "isinf", "isnan"]
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in [*_SAME_IN_NUMPY, "asin", "acos", "atan", "deg2rad", "rad2deg"]},
    "round": lambda matrix: np.copysign(np.floor(np.abs(matrix) + 0.5), matrix),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "size": _size,
    "numel": lambda matrix: matrix.size,
    "length": lambda matrix: max(matrix.shape) if matrix.size else 0,
    "find": _find,
}
