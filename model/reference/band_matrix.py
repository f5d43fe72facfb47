"""Many symmetric band matrices at once, one for each track. LAPACK's band routines take only one at a time."""

import numpy as np

from tripletfit.model.base.arrays import Floats


class BandFactor:
    """The L·D·Lᵀ factors of positive definite matrices. `band[i, k]` holds the element (i, i + k) of each."""

    def __init__(self, band: Floats) -> None:
        self._size, self._width = band.shape[:2]
        factor = band.copy()  # D in column 0, and Lᵀ to its right
        for row in range(self._size):
            reach = self._reach(row)
            scaled = factor[row, 1 : reach + 1] / factor[row, 0]
            for lag in range(1, reach + 1):
                factor[row + lag, : reach + 1 - lag] -= factor[row, lag] * scaled[lag - 1 :]
            factor[row, 1 : reach + 1] = scaled
        self._factor = factor

    def solve(self, right_sides: Floats) -> Floats:
        """Both have the shape (size, columns, tracks)."""
        solution = right_sides.copy()
        for row in range(self._size):
            below, factors = self._below(row)
            solution[below] -= factors[:, None] * solution[row]
        solution /= self._factor[:, :1]
        for row in reversed(range(self._size)):
            below, factors = self._below(row)
            solution[row] -= np.einsum("kn,kcn->cn", factors, solution[below])
        return solution

    def inverse_band(self) -> Floats:
        """The elements of the inverse that lie inside the band, by Takahashi's recursion."""
        inverse = np.zeros_like(self._factor)
        for row in reversed(range(self._size)):
            _, factors = self._below(row)
            lags = np.arange(len(factors))
            corner = inverse[row + 1 + np.minimum.outer(lags, lags), np.abs(np.subtract.outer(lags, lags))]
            beside = -np.einsum("kn,kcn->cn", factors, corner)
            inverse[row, 1 : len(factors) + 1] = beside
            inverse[row, 0] = 1 / self._factor[row, 0] - (factors * beside).sum(axis=0)
        return inverse

    def _reach(self, row: int) -> int:
        return int(min(self._width, self._size - row)) - 1

    def _below(self, row: int) -> tuple[slice, Floats]:
        reach = self._reach(row)
        return slice(row + 1, row + 1 + reach), self._factor[row, 1 : reach + 1]
