"""An interior-point method for dense LMIs.

Clarabel factors a sparse system with a row for every matrix entry, which takes minutes at 50 rows.
This method forms the much smaller normal equations with dense BLAS instead. It is the textbook
homogeneous self-dual predictor-corrector method with Nesterov-Todd scaling. Like any solver here,
it only proposes.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pwlcert import clock
from pwlcert.sdp.conic import Answer, Conic, Ending
from pwlcert.sdp.factored import Factored
from pwlcert.sdp.layout import Layout
from pwlcert.trusted.algebra.exact import Floats

_ITERATIONS, _FEASIBLE, _GAP = 70, 2e-9, 1e-6
_MOST_PASSES = 3  # over the normal equations, for one direction
_SETTLED = 1e-8  # the share of a direction that a further pass may change


class _Iterate(NamedTuple):
    x: Floats
    s: Floats
    z: Floats
    tau: float
    kappa: float


def solve_dense(
    problem: Conic, factored: Mapping[int, Factored] | None = None, equalities: Floats | None = None
) -> Answer:
    """Solve a problem whose matrices, by their number, may have `factored` parts besides those in A.

    The variables are kept orthogonal to the orthonormal rows of `equalities`.
    """
    if not (np.isfinite(problem.A.data).all() and np.isfinite(problem.b).all()):
        return Ending.FAILED, None
    count = len(problem.cost)
    layout = Layout(problem, factored or {}, np.zeros((0, count)) if equalities is None else equalities)
    b, c = problem.b, layout.restricted(problem.cost)
    at, best, error = _Iterate(np.zeros(count), layout.unit, layout.unit, 1.0, 1.0), None, np.inf
    for _ in range(_ITERATIONS):
        clock.check()
        x, s, z, tau, _ = at
        pulled = layout.adjoint(z)
        primal, dual = layout.times(x) + b * tau - s, c * tau - pulled
        if -b @ z > 1e8 * np.linalg.norm(pulled):
            return Ending.INFEASIBLE, None
        gap = float(s @ z) / tau**2 / max(abs(float(c @ x)) / tau, 1e-3)
        dual_error = np.linalg.norm(dual) / (tau + np.linalg.norm(z))
        now = np.max([np.abs(primal).max() / tau / _FEASIBLE, gap / _GAP, dual_error / _GAP])
        if now < error:
            best, error = x / tau, now
        if now < 1 or (now > 1e3 * error and error < 1e3) or not np.isfinite(now):
            break
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                at = _step(layout, b, c, at, primal, dual)
        except (np.linalg.LinAlgError, FloatingPointError):
            break
    if error > 1e3 and -b @ at.z > 1e5 * np.linalg.norm(layout.adjoint(at.z)):
        return Ending.INFEASIBLE, None
    return Ending.SOLVED if error <= 1e3 else Ending.FAILED, best


def _projected(layout: Layout, target: Floats, residual: Floats, passes: int) -> tuple[Floats, Floats, int]:
    """Return dx, the scaled dz = target - scaled(A dx) that has A' dz = residual, and the passes needed."""
    dx, dz = np.zeros(len(residual)), target
    for done in range(passes):
        change = layout.restricted(layout.normal.solve(layout.adjoint(layout.unscaled(dz)) - residual))
        moved = layout.scaled(layout.times(change))
        dx, dz = dx + change, dz - moved
        if done and moved @ moved < _SETTLED**2 * (dz @ dz):
            return dx, dz, done
    return dx, dz, passes


def _step(layout: Layout, b: Floats, c: Floats, at: _Iterate, primal: Floats, dual: Floats) -> _Iterate:
    x, s, z, tau, kappa = at
    point, cones = layout.scale(s, z), layout.cones
    balance = kappa + c @ x + b @ z
    scaled_b, scaled_primal = layout.scaled(b), layout.scaled(primal)
    x_per_tau, z_per_tau, passes = _projected(layout, -scaled_b, c, _MOST_PASSES)
    mean, centring = float(s @ z + tau * kappa) / (layout.unit.sum() + 1), 0.0
    total, dtau, dkappa = -point, 0.0, 0.0
    for corrector in (False, True):
        product, share = centring * mean - tau * kappa - dtau * dkappa, 1 - centring
        dx, dz, _ = _projected(layout, total - share * scaled_primal, share * dual, passes)
        dtau = float(share * balance + product / tau + c @ dx + scaled_b @ dz) / float(
            kappa / tau - c @ x_per_tau - scaled_b @ z_per_tau
        )
        dx, dz, dkappa = dx + dtau * x_per_tau, dz + dtau * z_per_tau, (product - kappa * dtau) / tau
        ds = total - dz
        worst = min(dtau / tau, dkappa / kappa, *(cone.least(ds[cone.rows], dz[cone.rows]) for cone in cones))
        length = 1 / max(-worst / 0.98, 1.0)
        if not corrector:
            centring = (1 - length) ** 3
            parts = [cone.centring(centring * mean, ds[cone.rows], dz[cone.rows]) for cone in cones]
            total = layout.joined(parts) - point
    ds = layout.times(dx) + b * dtau + share * primal
    return _Iterate(
        x + length * dx,
        s + length * ds,
        z + length * layout.unscaled(dz),
        tau + length * dtau,
        kappa + length * dkappa,
    )
