"""A patch's lowest frequencies. They ignore exposure and noise, and bear a shift of a sample or two."""

import numpy as np

from ...arrays import Floats, Floats32, Image, Ints
from ...compiled import fast_kernel
from ..estimator import WORD_BITS
from .patches import SIDE

LENGTH = 32
_MIN_SIMILARITY, _RATIO = 0.6, 0.8


def _basis() -> Floats32:
    """(SIDE * SIDE, LENGTH) cosines, each scaled by its frequency: that evens out the spectrum of natural images."""
    waves = np.cos(np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) * np.pi / SIDE)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    frequencies = np.hypot(*np.indices((SIDE, SIDE))).ravel()
    lowest = np.argsort(frequencies, kind="stable")[1 : LENGTH + 1]
    return np.ascontiguousarray(np.kron(waves, waves)[lowest].T * frequencies[lowest], np.float32)


_BASIS = _basis()
_WORDS = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 20, WORD_BITS - 2)))[0]
_WORDS = np.concatenate(list(_WORDS), axis=1).astype(np.float32)


def describe(patches: Image) -> Floats32:
    """(n, LENGTH) unit vectors."""
    spectra = patches.astype(np.float32) @ _BASIS
    return spectra / (np.sqrt(np.einsum("ij,ij->i", spectra, spectra))[:, None] + np.float32(1.0))


def words(descriptors: Floats32) -> Ints:
    """Four words for each: the sides on which it lies of fixed hyperplanes, so that like descriptors share some."""
    bits = (descriptors[:, : len(_WORDS)] @ _WORDS > 0).reshape(-1, 4, WORD_BITS - 2)
    return (bits @ (4 << np.arange(WORD_BITS - 2)) + np.arange(4)).ravel()


def match(similarities: Floats32, expected: Floats, directions: Floats, min_cosine: float) -> tuple[Ints, Ints]:
    """The rows and columns that are each other's best, and clearly so, with the clearest first.

    Only a column whose direction is near the one that its row expects counts.
    """
    best, ratios = _best_columns(similarities, expected, directions, min_cosine)
    order = ratios.argsort()[: np.count_nonzero(ratios < _RATIO)]
    return order, best[order]


@fast_kernel
def _best_columns(
    similarities: Floats32, expected: Floats, directions: Floats, min_cosine: float
) -> tuple[Ints, Floats]:
    """Of each row, with its distance over that of the second best; or over itself, if the column prefers another."""
    rows, columns = similarities.shape
    best, ratios, column_best = np.zeros(rows, np.int64), np.empty(rows), np.zeros(columns, np.float32)
    for i in range(rows):
        first = second = _MIN_SIMILARITY - 0.1
        for j in range(columns):
            value = similarities[i, j]
            if value > second and (
                expected[i, 0] * directions[j, 0]
                + expected[i, 1] * directions[j, 1]
                + expected[i, 2] * directions[j, 2]
                >= min_cosine
            ):
                column_best[j] = max(column_best[j], value)
                if value > first:
                    first, second, best[i] = value, first, j
                else:
                    second = value
        ratios[i] = (1 - first) / (1 - second + 1e-6)
    for i in range(rows):
        if similarities[i, best[i]] < column_best[best[i]]:
            ratios[i] = 1.0
    return best, ratios
