"""Inequalities and equalities in floating point, in coordinates that are orthonormal in a metric."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import Exact, Floats
from pwlcert.trusted.inequalities.conditions import Balance, Inequality


class Balanced(NamedTuple):
    """The equalities change' M K mixing = 0. Each term has its two sides, and then both times K."""

    change: Floats
    mixing: Floats
    terms: list[tuple[str, list[Floats]]]

    @property
    def residual_size(self) -> int:
        return len(self.change) * len(self.mixing)

    def framed(self, residual: Floats) -> Floats:
        """Turn a flattened M K from the inequality's own coordinates into these."""
        return (self.change.T @ residual.reshape(len(self.change), -1) @ self.mixing).ravel()


class Frame:
    """An inequality's `terms`. The first `size` coordinates span a complement of the kernel."""

    def __init__(self, inequality: Inequality, metrics: Mapping[str, Floats]) -> None:
        self.change, self.size = _change(inequality.frames, metrics, inequality.size), inequality.size
        if inequality.kernel is not None:
            count = inequality.kernel.shape[1]
            Q, R = np.linalg.qr(
                np.linalg.solve(self.change, exact.floats(inequality.kernel)), mode="complete"
            )
            self.change, self.size = self.change @ np.roll(Q, -count, axis=1), inequality.size - count
            self.mixing = np.linalg.inv(R[:count])
        self.terms = [
            (name, exact.floats(left) @ self.change, exact.floats(right) @ self.change)
            for name, left, right in inequality.terms
        ]

    def lift(self, along: Exact | None) -> Floats | None:
        """Return a solution's vector in terms of the coordinates, if the inequality speaks of that."""
        return None if along is None else exact.floats(along) @ self.change[:, : self.size]

    def balanced(self) -> Balanced:
        terms = [(name, [a, b, a[:, self.size :], b[:, self.size :]]) for name, a, b in self.terms]
        return Balanced(self.change, self.mixing, terms)


def balanced(balance: Balance, metrics: Mapping[str, Floats]) -> Balanced:
    kernels = [exact.floats(K) for _, K in balance.parts]
    change = _change(balance.frames, metrics, len(kernels[0]))
    mixing = whitening(np.vstack([np.linalg.solve(change, K) for K in kernels]))
    terms = []
    for (part, _), K in zip(balance.parts, kernels, strict=True):
        for name, left, right in part:
            sides = exact.floats(left), exact.floats(right)
            terms.append((name, [side @ columns for columns in (change, K @ mixing) for side in sides]))
    return Balanced(change, mixing, terms)


def _change(frames: Sequence[tuple[str, Exact]], metrics: Mapping[str, Floats], size: int) -> Floats:
    rows = [np.dot(metrics[role], exact.floats(frame)) for role, frame in frames]
    return whitening(np.vstack(rows)) if rows else np.eye(size)


def whitening(matrix: Floats) -> Floats:
    """Return T for which `matrix` T has orthonormal columns; columns that repeat others stay small."""
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1
    padded = np.vstack([matrix / norms, 1e-11 * np.eye(len(norms))])
    result: Floats = np.linalg.inv(np.linalg.qr(padded, mode="r")) / norms[:, None]
    return result
