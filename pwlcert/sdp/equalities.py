"""The equalities M K = 0 that a kernel puts on the unknowns.

They are homogeneous and linear. Their exact echelon form tells which multipliers they force to 0, and in the
end makes a rounded solution meet them exactly. In between, the solver works in their null space.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import Exact, Floats
from pwlcert.trusted.inequalities.conditions import Balance, Conditions, Unknown

Entry = tuple[str, int, int]


def entries_of(unknown: Unknown) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of an unknown's independent entries."""
    rows, columns = np.nonzero(np.triu(unknown.pattern) if unknown.symmetric else unknown.pattern)
    return rows, columns


def kernel_columns(unknown: Unknown, left: Floats, right: Floats, left_k: Floats, right_k: Floats) -> Floats:
    """Return what each entry of the unknown adds to (M + M') K, flattened.

    The arguments are a term's sides, and then both times K. In a symmetric unknown, an entry stands for
    itself and its mirror image, so a diagonal one counts twice.
    """
    rows, columns = entries_of(unknown)
    pairs = [(rows, columns), (columns, rows)] if unknown.symmetric else [(rows, columns)]
    total = sum(
        left[i][:, :, None] * right_k[j][:, None] + right[j][:, :, None] * left_k[i][:, None]
        for i, j in pairs
    )
    return np.reshape(total, (len(rows), left.shape[1] * left_k.shape[1])).T


def balances_of(conditions: Conditions) -> list[Balance]:
    """Return all equalities: first those of the inequalities that have a kernel."""
    own = (Balance([(i.terms, i.kernel)], i.frames) for i in conditions.inequalities if i.kernel is not None)
    return [*own, *conditions.balances]


class Equalities:
    """`conditions` lack the multipliers that must be 0, and `rank` counts the equalities that are left."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self._original = conditions, conditions.unknowns
        self._entries: list[Entry] = [
            (name, int(i), int(j))
            for name, unknown in conditions.unknowns.items()
            for i, j in zip(*entries_of(unknown), strict=True)
        ]
        self._signed = np.array(
            [conditions.unknowns[name].nonnegative for name, _, _ in self._entries], dtype=bool
        )
        self._table = self._exact_table()
        self._drop(self._forced_to_zero())
        self.rank = exact.to_flint(self._table).rank()

    def _exact_table(self) -> Exact:
        tables = []
        for balance in balances_of(self.conditions):
            size = balance.parts[0][1].size
            parts = {n: exact.zeros(size, len(entries_of(u)[0])) for n, u in self.conditions.unknowns.items()}
            for terms, K in balance.parts:
                for name, left, right in terms:
                    sides = exact.product(left, K), exact.product(right, K)
                    if name in parts and any(exact.nonzero(side).any() for side in sides):
                        parts[name] += kernel_columns(self.conditions.unknowns[name], left, right, *sides)
            tables.append(np.hstack(list(parts.values())))
        return exact.rows(tables, len(self._entries))

    def _forced_to_zero(self) -> np.ndarray:
        """Find by a linear program the nonnegative entries that are 0 in every solution."""
        from scipy.optimize import linprog

        order = np.argsort(self._signed, kind="stable")
        basis, pivots = exact.echelon(self._table[:, order])
        free, zero = int((~self._signed).sum()), np.zeros(len(order), dtype=bool)
        rows = basis[[k for k, pivot in enumerate(pivots) if pivot >= free], free:]
        used = exact.nonzero(rows).any(axis=0)
        if not used.any():
            return zero
        A = exact.floats(rows[:, used])
        for _ in range(3):
            A = A / np.sqrt(np.abs(A).max(axis=0))
            A = A / np.sqrt(np.abs(A).max(axis=1, keepdims=True))
        count = A.shape[1]  # each entry is a part within [0, 1], which is maximised, and a rest
        cost, bounds = np.repeat([-1.0, 0.0], count), [(0, 1)] * count + [(0, None)] * count
        found = linprog(cost, A_eq=np.hstack([A, A]), b_eq=np.zeros(len(A)), bounds=bounds).x
        if found is not None:
            zero[order[free:][used][found[:count] < 0.5]] = True
        return zero

    def _drop(self, zero: np.ndarray) -> None:
        unknowns = {
            name: replace(u, pattern=u.pattern.copy()) for name, u in self.conditions.unknowns.items()
        }
        for (name, i, j), dropped in zip(self._entries, zero, strict=True):
            if dropped:
                unknowns[name].pattern[i, j] = False
        self.conditions = Conditions(unknowns, self.conditions.inequalities, self.conditions.balances)
        self._entries = [entry for entry, dropped in zip(self._entries, zero, strict=True) if not dropped]
        self._table, self._signed = self._table[:, ~zero], self._signed[~zero]

    def _vector(self, values: Mapping[str, Exact]) -> Exact:
        halved = [i == j and self._original[name].symmetric for name, i, j in self._entries]
        numbers = np.array([values[name][i, j] for name, i, j in self._entries], dtype=object)
        return np.where(halved, numbers / 2, numbers)[:, None]

    def residual(self, values: Mapping[str, Exact]) -> Floats:
        """Return (M + M') K for each balance, flattened and joined."""
        return exact.floats(exact.product(self._table, self._vector(values)))[:, 0]

    def met_by(self, values: Mapping[str, Exact], sizes: Floats) -> dict[str, Exact]:
        """Solve for some entries: free ones if possible, else the multipliers with the largest `sizes`."""
        order = np.lexsort((-sizes, self._signed))
        basis, pivots = exact.echelon(self._table[:, order])
        result = {name: exact.zeros(*u.pattern.shape) for name, u in self._original.items()}
        result |= {name: value.copy() for name, value in values.items()}
        for pivot, (excess,) in zip(pivots, exact.product(basis, self._vector(values)[order]), strict=True):
            name, i, j = self._entries[order[pivot]]
            result[name][i, j] -= excess
            if self._original[name].symmetric:
                result[name][j, i] -= excess
        return result
