"""Regional certificates: the dual problem proposes anchors, and the theorem is solved for them."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from flint import fmpq

from pwlcert.certify.attempt import BadlyScaled, Cause, Failure, settle, units_for
from pwlcert.certify.dual import Dual
from pwlcert.check.certificate import Certificate
from pwlcert.check.checker import state
from pwlcert.check.claim import Claim, Shape
from pwlcert.check.inequality import Term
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

    The region is as large as possible along `direction` if there is one, and otherwise in volume.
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
    import cvxpy as cp

    dual, watched, tightness = _dual(loop, claim, shape, guess)
    form, Q = dual.form, dual.Q
    n, m, own = len(dual.A), len(tightness), len(loop._analysed(claim.inputs, claim.outputs).states)
    if claim.inputs:
        level = float(claim.energy / (form.dt or 1)) / dual.units.input**2
    else:
        spans = np.linalg.norm(np.vstack([tightness[:, None] * dual.C[:m], watched]), axis=1)
        level = 1 / (float(spans.max(initial=0.0)) ** 2 or 1.0)
    Y: Any = cp.multiply((tightness > 0)[:, None], cp.Variable((m, n))) if m else None
    slowest = -float(np.linalg.eigvals(dual.A).real.max())
    dual.require_dissipation(Y, least_factor=float(shape.least_factor), damping=reserve * max(slowest, 0.0))
    bounded = [cp.multiply(tightness[:, None], Y)[tightness > 0]] if tightness.any() else []
    bounded += [watched[:, :n] @ Q] * bool(len(watched))
    if bounded:
        G = cp.vstack(bounded) * np.sqrt(level)
        X = cp.Variable((G.shape[0],) * 2, symmetric=True)
        direct = np.concatenate([np.zeros(G.shape[0] - len(watched)), level * (watched[:, n:] ** 2).sum(axis=1)])
        dual.constraints += [cp.bmat([[Q, G.T], [G, X]]) >> 0, cp.diag(X) + direct <= 1 - reserve]

    seen = dual.forward[:, :own]  # initial states, whose delayed signals rest
    if claim.inputs:
        cost = dual.gain_squared
    else:
        dual.constraints.append(Q << _FURTHEST * np.eye(n))
        seen = np.linalg.qr(seen if direction is None else seen @ direction[:, None])[0]
        inner = cp.Variable((seen.shape[1],) * 2, symmetric=True)
        dual.constraints.append(Q >> seen @ inner @ seen.T)
        cost = -cp.log_det(inner)
    if not dual.solve(cost, solver):
        return None

    anchors = np.zeros((0, n)) if Y is None else np.linalg.lstsq(Q.value, Y.value.T, rcond=1e-13)[0].T
    anchors = (dual.units.channels * (tightness > 0))[:, None] * anchors @ dual.forward
    shape = replace(shape, anchors=exact.dyadic(anchors, 44))
    conditions, _ = state(loop, claim, shape)
    metrics = dict(dual.units.metrics)
    if claim.inputs:
        metrics["guard"] = np.array(1 / (dual.units.input**2 * np.sqrt(level)))
        return settle(loop, claim, shape, conditions, metrics, solver)
    metrics["guard"] = np.array(np.sqrt(level))
    values, vectors = np.linalg.eigh(inner.value)
    axes = exact.dyadic(dual.back @ seen @ (vectors * np.sqrt(np.maximum(values, 1e-12) * level)), 44)
    size = conditions.symmetric("size", 1)
    terms = [Term(size, row[None], row[None]) for row in exact.eye(axes.shape[1])]
    conditions.require("the region holds the proposed one", [*terms, -Term("P", axes, axes)])
    return settle(loop, claim, shape, conditions, metrics, solver, cost=size)
