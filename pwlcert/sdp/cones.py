"""The cones of the interior-point method, each with its Nesterov-Todd scaling.

A cone's methods take and return its own `rows` of a vector. `scale` finds the scaling under which the slack s
and the dual z become one point, returns that point, and adds the cone's share to the normal equations.
"""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pwlcert.sdp.conic import Indices, pack, unpack
from pwlcert.sdp.factored import Factored
from pwlcert.sdp.normal import Normal
from pwlcert.trusted.algebra.exact import Floats

_NO_LOCALS = np.zeros((1, 0), dtype=np.intp)


class Signs:
    """The entries that must be nonnegative."""

    def __init__(self, A: scipy.sparse.csr_matrix) -> None:
        self.rows, self.unit = np.arange(A.shape[0]), np.ones(A.shape[0])
        counts = np.diff(A.indptr)
        self._bounds, self._sums = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        self._bounded, self._weights = A.indices[A.indptr[self._bounds]], A.data[A.indptr[self._bounds]]
        sums = A[self._sums]
        self.coupled = np.unique(sums.indices)  # the variables that share an entry with another
        self._table = sums[:, self.coupled].toarray().T

    def scale(self, s: Floats, z: Floats, normal: Normal) -> Floats:
        self._change, self._point = np.sqrt(z / s), np.sqrt(s * z)
        np.add.at(normal.diagonal, self._bounded, (self._weights * self._change[self._bounds]) ** 2)
        if len(self._sums):
            normal.add(_NO_LOCALS, self.coupled[None], (self._table * self._change[self._sums])[None])
        return self._point

    def scaled(self, v: Floats) -> Floats:
        return self._change * v

    dual = scaled

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        return (target - ds * dz) / self._point

    def least(self, ds: Floats, dz: Floats) -> float:
        return float((np.minimum(ds, dz) / self._point).min(initial=0.0))


class Stack:
    """Matrices of one size that must be positive semidefinite, and are worked on together.

    Each has its packed `rows` of A. Only a stack of one may have a `factored` part.
    """

    def __init__(
        self,
        A: scipy.sparse.csr_matrix,
        size: int,
        rows: Indices,
        columns: list[Indices],
        local: NDArray[np.bool_],
        factored: Factored | None = None,
    ) -> None:
        self.size, self.rows, self.factored = size, rows, factored
        self.unit = np.tile(pack(np.eye(size)), (len(rows), 1))
        self._local = _padded([each[local[each]] for each in columns], len(local))
        self._shared = _padded([each[~local[each]] for each in columns], len(local))
        order = np.hstack([self._local, self._shared])
        table, place = np.zeros((*order.shape, rows.shape[1])), np.zeros(len(local) + 1, dtype=np.intp)
        for own, variables, packed in zip(table, order, rows, strict=True):
            place[variables] = np.arange(len(variables))
            ends = A.indptr[packed[0] : packed[-1] + 2]
            stored = slice(ends[0], ends[-1])
            own[place[A.indices[stored]], np.repeat(np.arange(len(packed)), np.diff(ends))] = A.data[stored]
        self._matrices = unpack(table, size)

    def scale(self, s: Floats, z: Floats, normal: Normal) -> Floats:
        slack, dual = np.linalg.cholesky(unpack(np.stack([s, z]), self.size))
        left, point, _ = np.linalg.svd(dual.transpose(0, 2, 1) @ slack)
        self._change = dual @ left / np.sqrt(point)[:, None]
        self._transposed = np.ascontiguousarray(self._change.transpose(0, 2, 1))
        self._sums, self._means = (
            point[:, None] + point[..., None],
            np.sqrt(point[:, None] * point[..., None]),
        )
        half = self._matrices.reshape(len(s), -1, self.size) @ self._change
        scaled = self._transposed[:, None] @ half.reshape(self._matrices.shape)
        normal.add(self._local, self._shared, pack(scaled))
        if self.factored is not None:
            self.scaled_part = self.factored.on(self._change[0])
            first, others = normal.places[self.factored.first], normal.places[self._shared[0]]
            own, cross = slice(first, first + len(self.factored.scale)), self.scaled_part.adjoint(scaled[0])
            normal.matrix[others, own] += cross
            normal.matrix[own, others] += cross.T
        return pack(point[:, None] * np.eye(self.size))

    def scaled(self, v: Floats) -> Floats:
        return pack(self._transposed @ unpack(v, self.size) @ self._change)

    def dual(self, v: Floats) -> Floats:
        return pack(self._change @ unpack(v, self.size) @ self._transposed)

    def centring(self, target: float, ds: Floats, dz: Floats) -> Floats:
        product = unpack(ds, self.size) @ unpack(dz, self.size)
        return pack((2 * target * np.eye(self.size) - product - product.transpose(0, 2, 1)) / self._sums)

    def least(self, ds: Floats, dz: Floats) -> float:
        return float(np.linalg.eigvalsh(unpack(np.stack([ds, dz]), self.size) / self._means).min())


def _padded(lists: list[Indices], filler: int) -> Indices:
    result = np.full((len(lists), max(map(len, lists))), filler)
    for row, each in zip(result, lists, strict=True):
        row[: len(each)] = each
    return result
