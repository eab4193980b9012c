"""Type names shared by the whole package."""

from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Times: TypeAlias = NDArray[np.datetime64]
Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # SciPy ships no types for its sparse arrays
Case: TypeAlias = dict[str, Any]
FilePath: TypeAlias = str | PathLike[str]
