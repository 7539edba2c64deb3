"""Sparse matrices and their solves. Small ones stay in NumPy, so a small plant never waits for SciPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

_DENSE_UP_TO = 500
Solve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Sparse:
    """Entries in any order. Those at the same place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    def plus(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, more_rows: int = 0) -> "Sparse":
        parts = zip((self.rows, self.columns, self.values), (rows, columns, values), strict=True)
        joined = [np.concatenate(pair) for pair in parts]
        return Sparse(joined[0], joined[1], joined[2], (self.shape[0] + more_rows, self.shape[1]))

    def plus_diagonal(self, diagonal: np.ndarray) -> "Sparse":
        index = np.arange(len(diagonal))
        return self.plus(index, index, diagonal)

    def bordered(self, row: np.ndarray) -> "Sparse":
        """With one more row below."""
        columns = np.flatnonzero(row)
        return self.plus(np.full(len(columns), self.shape[0]), columns, row[columns], more_rows=1)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> "Sparse":
        row_of, column_of = np.full(self.shape[0], -1), np.full(self.shape[1], -1)
        row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
        i, j = row_of[self.rows], column_of[self.columns]
        kept = (i >= 0) & (j >= 0)
        return Sparse(i[kept], j[kept], self.values[kept], (len(rows), len(columns)))

    def dense(self) -> np.ndarray:
        flat = np.bincount(
            self.rows * self.shape[1] + self.columns, self.values, self.shape[0] * self.shape[1]
        )
        return flat.reshape(self.shape).astype(float, copy=False)

    def compressed(self) -> Any:
        from scipy.sparse import csc_matrix

        return csc_matrix((self.values, (self.rows, self.columns)), self.shape)

    def row_sizes(self, scale: np.ndarray) -> np.ndarray:
        """How much each row changes when the unknowns change by `scale`; 1 for an empty row."""
        sizes = np.bincount(self.rows, np.abs(self.values) * scale[self.columns], self.shape[0])
        return np.where(sizes > 0, sizes, 1.0)

    def solver(self, scale: np.ndarray, dense_up_to: int = _DENSE_UP_TO) -> Solve:
        """Solves with this matrix for unknowns of size `scale`. A singular one raises LinAlgError."""
        if not np.all(np.isfinite(self.values)):
            raise np.linalg.LinAlgError("the matrix is not finite")
        sizes = self.row_sizes(scale)
        scaled = Sparse(
            self.rows, self.columns, self.values * scale[self.columns] / sizes[self.rows], self.shape
        )
        solve: Solve
        if self.shape[0] <= dense_up_to:
            solve = partial(np.linalg.solve, scaled.dense())
        else:
            from scipy.sparse.linalg import splu

            try:
                solve = splu(scaled.compressed()).solve
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
        return lambda right: (solve((right.T / sizes).T).T * scale).T
