"""Regional certificates: the dual problem proposes anchors, and the theorem is solved for them."""

from dataclasses import replace

import numpy as np
import scipy.linalg
from flint import fmpq

from pwlcert.certify.attempt import BadlyScaled, Cause, Failure, settle, units_for
from pwlcert.certify.dual import Dual
from pwlcert.check.certificate import Certificate
from pwlcert.check.checker import state
from pwlcert.check.claim import Claim, Shape
from pwlcert.check.inequality import GAIN_SQUARED, UNIT, Term, negated, square
from pwlcert.check.regional import guards
from pwlcert.errors import OutsideTheory
from pwlcert.model import exact
from pwlcert.model.exact import ZERO, Floats
from pwlcert.model.form import Kind
from pwlcert.model.loop import Loop

_FACTORS = (fmpq(9, 10), fmpq(1, 2), fmpq(1, 5), fmpq(1, 20))
_FURTHEST = 1e4  # a region is sought up to 100 times as wide as the linear one


def regional(loop: Loop, claim: Claim, solver: str, guess: float = 0.0, direction: Floats | None = None) -> Certificate | Failure:
    """Prove the least gain for the claim's energy or, without inputs, a large region of attraction.

    The region is as large as possible along `direction` if there is one, and otherwise in all directions.
    """
    form = loop._analysed(claim.inputs, claim.outputs)
    factors = (_FACTORS if claim.inputs else _FACTORS[1:2] + _FACTORS[:1]) if form.has(Kind.SCALING) else (ZERO,)
    orders = [order for order in (3, 5, 8) if order == 3 or form.width + order * len(form.delays) <= 45]
    failure = Failure(Cause.NONE_EXISTS)
    try:
        for factor in factors:
            for k, reserve in enumerate((0.03, 0.15, 0.4) if form.delays else (1e-5, 1e-2, 0.2)):
                shape = Shape(order=orders[min(k, len(orders) - 1)], least_factor=factor)
                result = _attempt(loop, claim, shape, solver, guess, direction, reserve)
                if isinstance(result, Certificate):
                    return result
                if result is None:
                    break
                failure = max(failure, result, key=lambda each: each.cause)
    except OutsideTheory as error:
        return Failure(Cause.OUTSIDE_THEORY, str(error))
    except BadlyScaled:
        return Failure(Cause.SOLVER_FAILED, "the loop is too badly scaled for floating point")
    return failure


def _dual(loop: Loop, claim: Claim, shape: Shape, guess: float) -> tuple[Dual, Floats, Floats]:
    """Return the dual problem, its guards, and for each channel 1/limit where it may have an anchor."""
    form, units = units_for(loop._analysed(claim.inputs, claim.outputs), shape, claim, guess)
    if not form.states:
        raise OutsideTheory("the loop has no states, so it has no region")
    dual = Dual(form, units, shape.order, len(claim.outputs))
    sizes = zip(form.channels, units.channels, strict=True)
    tightness = np.array([size / float(c.margin) if c.kind is Kind.DEADZONE and c.margin else 0.0 for c, size in sizes])
    return dual, np.hstack(dual.rows(guards(form, len(claim.outputs), shape))), tightness


def linear_energy(loop: Loop, claim: Claim) -> float:
    """Return roughly the largest input energy that cannot make the loop reach any limit."""
    dual, watched, tightness = _dual(loop, claim, Shape(order=3, least_factor=fmpq(1)), 0.0)
    n, m = len(dual.A), len(tightness)
    A, B = dual.A, dual.B[:, m:]
    reach = (
        scipy.linalg.solve_discrete_lyapunov(A + np.eye(n), B @ B.T)
        if dual.form.discrete
        else scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    )
    rows = np.vstack([tightness[:, None] * dual.C[:m], watched[:, :n]])
    direct = np.concatenate([np.zeros(m), (watched[:, n:] ** 2).sum(axis=1)])
    peak = float((np.einsum("ij,jk,ik->i", rows, reach, rows) + direct).max(initial=0.0))
    return dual.units.input**2 * float(dual.form.dt or 1) / (peak if peak > 1e-12 else 1.0)


def _attempt(
    loop: Loop, claim: Claim, shape: Shape, solver: str, guess: float, direction: Floats | None, reserve: float
) -> Certificate | Failure | None:
    """Return None if even the dual problem, which keeps a `reserve` of damping and room, has no solution."""
    dual, watched, tightness = _dual(loop, claim, shape, guess)
    form, conditions = dual.form, dual.conditions
    n, m, own = len(dual.A), len(tightness), len(loop._analysed(claim.inputs, claim.outputs).states)
    if claim.inputs:
        level = float(claim.energy / (form.dt or 1)) / dual.units.input**2
    else:
        spans = np.linalg.norm(np.vstack([tightness[:, None] * dual.C[:m], watched]), axis=1)
        level = 1 / (float(spans.max(initial=0.0)) ** 2 or 1.0)
    conditions.unknown("Y", np.repeat((tightness > 0)[:, None], n, axis=1))
    slowest = -float(np.linalg.eigvals(dual.A).real.max())
    dual.require_dissipation(float(shape.least_factor), reserve * max(slowest, 0.0))
    _require_inclusion(dual, watched * np.sqrt(level), tightness * np.sqrt(level), 1 - reserve)
    seen = dual.forward[:, :own]  # initial states, whose delayed signals rest
    seen = np.linalg.qr(seen if direction is None else seen @ direction[:, None])[0]
    found = dual.solve(GAIN_SQUARED if claim.inputs else _require_size(dual, seen), solver)
    if found is None:
        return None

    anchors = np.linalg.lstsq(found["Q"], found.get("Y", np.zeros((m, n))).T, rcond=1e-13)[0].T
    anchors = (dual.units.channels * (tightness > 0))[:, None] * anchors @ dual.forward
    shape = replace(shape, anchors=exact.dyadic(anchors, 44))
    conditions, _ = state(loop, claim, shape)
    metrics = dict(dual.units.metrics)
    if claim.inputs:
        metrics["guard"] = np.array(1 / (dual.units.input**2 * np.sqrt(level)))
        return settle(loop, claim, shape, conditions, metrics, solver)
    metrics["guard"] = np.array(np.sqrt(level))
    values, vectors = np.linalg.eigh(seen.T @ np.linalg.solve(found["Q"], seen))
    axes = exact.dyadic(dual.back @ seen @ (vectors * np.sqrt(level / np.maximum(values, 1e-12))), 44)
    size = conditions.symmetric("size", 1)
    terms = [Term(size, row[None], row[None]) for row in exact.eye(axes.shape[1])]
    conditions.require("the region holds the proposed one", [*terms, -Term("P", axes, axes)])
    return settle(loop, claim, shape, conditions, metrics, solver, cost=size)


def _require_inclusion(dual: Dual, watched: Floats, tightness: Floats, most: float) -> None:
    """Keep the squares of the anchors and guards below `most` on the ellipsoid x' Q^-1 x <= 1."""
    n, anchors = len(dual.A), np.diag(tightness)[tightness > 0]
    x, a, g = np.split(np.eye(n + len(anchors) + len(watched)), [n, n + len(anchors)])
    y = np.vstack([a, g])
    X = dual.conditions.symmetric("X", len(y))
    terms = [Term("Q", x + 2 * watched[:, :n].T @ g, x), Term("Y", 2 * anchors.T @ a, x), Term(X, y, y)]
    dual.conditions.require("inclusion", terms)
    rooms = most - np.concatenate([np.zeros(len(a)), (watched[:, n:] ** 2).sum(axis=1)])
    for column, room in zip(np.eye(len(y))[:, :, None], rooms, strict=True):
        dual.conditions.require("room", [Term(UNIT, np.ones((1, 1)), np.full((1, 1), room)), -Term(X, column, column)])


def _require_size(dual: Dual, seen: Floats) -> str:
    """Bound the trace of seen' Q^-1 seen by a new unknown, and return its name."""
    n, conditions, one = len(seen), dual.conditions, np.ones((1, 1))
    x, y = np.split(np.eye(n + seen.shape[1]), [n])
    Z, size = conditions.symmetric("Z", len(y)), conditions.symmetric("size", 1)
    cross = [Term(UNIT, 2 * a[None], b[None]) for a, b in zip(seen.T @ x, y, strict=True)]
    conditions.require("inverse", [Term("Q", x, x), Term(Z, y, y), *cross])
    diagonal = [Term(Z, column, column) for column in np.eye(len(y))[:, :, None]]
    conditions.require("trace", [Term(size, one, one), *negated(diagonal)])
    conditions.require("cap", [*square(UNIT, np.eye(n)), -Term("Q", np.eye(n), np.eye(n) / _FURTHEST)])
    return size
