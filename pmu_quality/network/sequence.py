"""Symmetrical components. Modes are ordered zero, positive, negative; phases a, b, c."""

import numpy as np

from pmu_quality.arrays import Array, Complexes

_TURN = np.exp(2j * np.pi / 3)
TO_MODES: Complexes = np.array([[1, 1, 1], [1, _TURN, _TURN**2], [1, _TURN**2, _TURN]]) / 3
TO_PHASES: Complexes = 3 * TO_MODES.conj().T

PAIRS = ("aa", "ab", "ac", "bb", "bc", "cc")
PAIR_ROWS, PAIR_COLUMNS = np.triu_indices(3)


def transposed_matrix(positive: Array, zero: Array) -> Array:
    """The [..., 3, 3] phase matrices that have these sequence values and no coupling between modes."""
    positive, zero = np.asarray(positive)[..., None, None], np.asarray(zero)[..., None, None]
    return np.asarray(positive * np.eye(3) + (zero - positive) / 3)


def positive_sequence(matrix: Array) -> Array:
    """Mean self term less mean mutual term, which is the (+, +) entry of a symmetric matrix in modes."""
    trace = np.trace(matrix, axis1=-2, axis2=-1)
    return np.asarray(trace / 3 - (matrix.sum(axis=(-2, -1)) - trace) / 6)


def profiles(matrices: Array) -> Array:
    """[..., 3, 3] matrices per unit of their positive-sequence values; uncoupled phases where that is zero."""
    size = positive_sequence(matrices)[..., None, None]
    return np.where(size != 0, matrices / np.where(size != 0, size, 1), np.eye(3))


def symmetric_matrix(pairs: Array) -> Array:
    """[..., 3, 3] matrices from [..., 6] entries in the order of PAIRS."""
    matrix = np.zeros((*pairs.shape[:-1], 3, 3), pairs.dtype)
    matrix[..., PAIR_ROWS, PAIR_COLUMNS] = matrix[..., PAIR_COLUMNS, PAIR_ROWS] = pairs
    return matrix
