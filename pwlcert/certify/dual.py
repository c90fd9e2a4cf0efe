"""The quadratic sector condition in the variables Q = P^-1 and U = multiplier^-1.

In these variables the anchors H of a regional proof (Y = H Q) and a static anti-windup gain K
(X = K U) enter linearly. Dead times are approximated here, so the answer is only a proposal.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwlcert.certify.scaling import Units, ported
from pwlcert.model import exact
from pwlcert.model.exact import Floats
from pwlcert.model.form import Form, Kind


@dataclass
class Dual:
    """A form in scaled units, and the cvxpy variables and constraints that are stated on it."""

    form: Form
    units: Units
    order: int
    outputs: int

    def __post_init__(self) -> None:
        import cvxpy as cp

        form, units = self.form, self.units
        n, m, k = len(form.states), len(form.channels), len(form.delays)
        self.forward = units.metrics["level"][:n, :n]
        self.back = np.linalg.inv(self.forward)
        self.ports = np.concatenate([units.channels, np.full(len(form.inputs), units.input)])
        readings = np.concatenate([units.channels, np.full(self.outputs, units.output)])[:, None]
        A, B, C, D = ported(form, self.order)
        kept = [*range(m), *range(m + k, m + k + self.outputs)]
        self.A, self.B = self.forward @ A @ self.back, self.forward @ B * self.ports
        self.C, self.D = C[kept] @ self.back / readings, D[kept] * self.ports / readings
        self.Q = cp.Variable((n, n), symmetric=True)
        self.gain_squared = cp.Variable()
        self.U = cp.diag(cp.Variable(m)) if m else np.zeros((0, 0))
        self.constraints: list[Any] = []

    def rows(self, rows: exact.Exact) -> tuple[Floats, Floats]:
        """Return the state part and the input part of rows over [x; q; d; w; 1], in scaled units."""
        values = exact.floats(rows)
        return values[:, self.form.x] @ self.back, values[:, self.form.w] * self.units.input

    def require_dissipation(self, Y: Any = None, injected: Any = None, least_factor: float = 0.0, damping: float = 0.0) -> None:
        """State V' + |z|^2/gain^2 - |w|^2 < -damping V. `injected` adds to the q columns of [B; D] U."""
        import cvxpy as cp

        n, m, inputs = len(self.A), len(self.form.channels), len(self.form.inputs)
        sizes = [n, m, inputs, self.outputs, n * self.form.discrete]
        x, q, w, z, step = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        x = x / np.sqrt(self.units.speeds)[:, None]
        system = np.block([[self.A, self.B], [self.C, self.D]])
        motion = system[:, :n] @ self.Q @ x + system[:, n + m :] @ w
        if m:
            motion = motion + (system[:, n : n + m] @ self.U + (0 if injected is None else injected)) @ q
        widths = np.array([1 - least_factor * (channel.kind is Kind.SCALING) for channel in self.form.channels])
        half = np.vstack([x + step if self.form.discrete else x, widths[:, None] * q, z]).T @ motion
        half = half + x.T @ self.Q @ x * damping / 2 - w.T @ w / 2 - self.gain_squared * (z.T @ z) / 2
        if m:
            half = half - q.T @ (self.U @ q + (0 if Y is None else Y @ x))
        if self.form.discrete:
            half = half - step.T @ self.Q @ step / 2
        self.constraints += [half + half.T << -1e-7 * np.eye(sum(sizes)), self.gain_squared >= 0, self.Q >> 0]
        self.constraints += [cp.diag(self.U) <= 1e6] * bool(m)

    def solve(self, cost: Any, solver: str) -> bool:
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(cost), self.constraints)
        options = {"chordal_decomposition_enable": False, "max_threads": 1, "tol_gap_rel": 1e-6, "max_iter": 80}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver=solver.upper(), **(options if solver == "clarabel" else {}))
        except cp.SolverError:
            return False
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            return False
        return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
