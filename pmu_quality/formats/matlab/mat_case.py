"""Cases in MATLAB's binary .mat files."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from pmu_quality.arrays import Case
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.matlab.case_variables import case_from, case_struct

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of data element
_SPARSE = 5  # a class of matrix
_SAVE_AGAIN = "Save it again in MATLAB or Octave with save('case.mat', 'mpc', '-v7')."


def read_mat_case(content: bytes, source: str) -> Case:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{source} is in the HDF5 format of version 7.3, which is not read. {_SAVE_AGAIN}")
    try:
        if content[126:128] in (b"IM", b"MI"):
            _check_sizes(memoryview(content)[_HEADER_BYTES:], "<" if content[126:128] == b"IM" else ">", source)
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(io.BytesIO(content))
        variables = {name: _plain(value) for name, value in loaded.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception:  # SciPy's reader raises errors of many kinds on damaged bytes
        raise InputError(f"{source} is damaged, or is not a MATLAB .mat file. {_SAVE_AGAIN}") from None
    name = case_struct(variables, source)
    return case_from(variables[name] if name else variables, source)


def _check_sizes(elements: memoryview, order: str, source: str, depth: int = 0) -> int:
    """SciPy allocates what a header claims, so claims are first set against the bytes that are there."""
    total = 0
    while len(elements) >= 8:
        kind, size = struct.unpack_from(order + "II", elements)
        if kind >> 16:  # a small element, whose data is in its tag
            elements = elements[8:]
            continue
        body = elements[8 : 8 + size]
        if len(body) < size or depth > limits.NESTING:
            raise ValueError
        if kind == _COMPRESSED:
            most = min(limits.CASE_BYTES, max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * size))
            unpacked = zlib.decompressobj().decompress(body, most + 1)
            limits.check_expansion(len(unpacked), size, source)
            total += len(unpacked) + _check_sizes(memoryview(unpacked), order, source, depth + 1)
        elif kind == _MATRIX and size:
            flags, _, _, shape_bytes = struct.unpack_from(order + "4I", body, 8)
            shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", body, 24) if shape_bytes <= 128 else ()
            if flags & 0xFF < _SPARSE and math.prod(shape) > size:  # cells, structs, objects and text
                raise ValueError
            total += _check_sizes(body, order, source, depth + 1)
        if total > limits.CASE_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.CASE_BYTES // limits.MEGABYTE} MB. {_SAVE_AGAIN}"
            )
        elements = elements[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]
    return total


def _plain(value: Any) -> Any:
    """SciPy's arrays as the values that the .m reader gives: dicts, lists of rows, text and matrices."""
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        structs = [{name: _plain(item[name]) for name in value.dtype.names} for item in value.ravel()]
        return structs[0] if len(structs) == 1 else [structs]
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else [[str(text).rstrip()] for text in value.ravel()]
    if value.dtype == object:
        return [[_plain(item) for item in row] for row in np.atleast_2d(value)]
    return value
