"""The normal equations of the interior-point method, and their Cholesky factorisation.

A variable is local if only one matrix reads it, as with the multipliers of a cell. Each matrix's local
variables are eliminated first, so only the shared ones meet in one dense matrix.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from pwlcert.sdp.conic import Indices
from pwlcert.trusted.algebra.exact import Floats


class _Eliminated(NamedTuple):
    """For each matrix of a stack: its variables, the inverse of the local factor, and the coupling."""

    local: Indices
    shared: Indices
    inverse: Floats
    coupling: Floats


class Normal:
    """Only the lower triangle of `matrix` counts. Its rows are the shared variables, at their `places`.

    The variable after the last one stands for padding. Solutions are orthogonal to the rows of `equalities`,
    which are orthonormal and read no local variable.
    """

    def __init__(self, local: NDArray[np.bool_], equalities: Floats) -> None:
        self._shared = np.flatnonzero(~local)
        self.places = np.zeros(len(local) + 1, dtype=np.intp)
        self.places[self._shared] = np.arange(len(self._shared))
        self.matrix = np.zeros((len(self._shared),) * 2)
        self.diagonal = np.zeros(len(local) + 1)  # what the bounds on single variables add
        self._equalities = equalities[:, self._shared]
        self._eliminated: list[_Eliminated] = []
        self._shift = 1e-16 * len(self._shared) + 1e-14

    def clear(self) -> None:
        self.matrix.fill(0)
        self.diagonal.fill(0)
        self._eliminated = []

    def add(self, local: Indices, shared: Indices, rows: Floats) -> None:
        """Add the Gram matrix of each set of rows, which belong to its local and then its shared variables.

        The `diagonal` must be complete.
        """
        count = local.shape[1]
        gram = rows @ rows.transpose(0, 2, 1)
        places = self.places[shared]
        if count:
            own = np.arange(count)
            gram[:, own, own] = (gram[:, own, own] + self.diagonal[local]) * (1 + self._shift) + 1e-300
            inverse = np.stack([_inverse_factor(each) for each in gram[:, :count, :count]])
            coupling = inverse @ gram[:, :count, count:]
            self._eliminated.append(_Eliminated(local, places, inverse, coupling))
            gram = gram[:, count:, count:]
            own = np.arange(gram.shape[1])
            gram[:, own, own] *= 1 + self._shift
            gram = gram - coupling.transpose(0, 2, 1) @ coupling
        flat = places[:, :, None] * len(self.matrix) + places[:, None, :]
        np.add.at(self.matrix.reshape(-1), flat.ravel(), gram.ravel())

    def factorise(self) -> None:
        """Raise LinAlgError if the matrix is not positive definite."""
        own = np.diag_indices_from(self.matrix)
        diagonal = self.matrix[own] + self.diagonal[self._shared]
        if not (diagonal >= 0).all():
            raise np.linalg.LinAlgError
        self.matrix[own] = diagonal * (1 + self._shift) + 1e-300
        if len(self._equalities):  # this changes no solution, and fills the directions that only they fix
            sizes = np.sqrt(np.maximum(diagonal, 1e-20 * diagonal.max()))
            rows = np.linalg.qr((self._equalities / sizes).T)[0].T * sizes
            self.matrix += rows.T @ rows
        self._factor, failed = lapack.dpotrf(self.matrix.T, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError
        if len(self._equalities):
            across = scipy.linalg.solve_triangular(self._factor, rows.T, trans="T", check_finite=False)
            self._across = np.linalg.qr(across)[0]

    def solve(self, right: Floats) -> Floats:
        padded, result = np.append(right, 0.0), np.zeros(len(right) + 1)
        shared = right[self._shared]
        halves = [each.inverse @ padded[each.local][:, :, None] for each in self._eliminated]
        for each, half in zip(self._eliminated, halves, strict=True):
            np.subtract.at(shared, each.shared, (half.transpose(0, 2, 1) @ each.coupling)[:, 0])
        shared = blas.dtrsv(self._factor, shared, trans=1)
        if len(self._equalities):
            shared -= self._across @ (shared @ self._across)
        result[self._shared] = shared = blas.dtrsv(self._factor, shared)
        for each, half in zip(self._eliminated, halves, strict=True):
            rest = half - each.coupling @ shared[each.shared][:, :, None]
            result[each.local] = (rest.transpose(0, 2, 1) @ each.inverse)[:, 0]
        return result[:-1]


def _inverse_factor(matrix: Floats) -> Floats:
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError
    inverse: Floats = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return inverse
