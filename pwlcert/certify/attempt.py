"""One attempt at a certificate of a given shape: solve, round, and ask the checker."""

import decimal
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from flint import fmpq

from pwlcert.certify import optimise, scaling
from pwlcert.certify.conic import Outcome
from pwlcert.certify.continuity import SharedStorage
from pwlcert.certify.program import Program
from pwlcert.check.certificate import Certificate
from pwlcert.check.checker import state
from pwlcert.check.claim import Claim, Shape
from pwlcert.check.inequality import GAIN_SQUARED, UNIT, Conditions
from pwlcert.check.memory import extended
from pwlcert.errors import CertificateError, OutsideTheory
from pwlcert.model import exact, reduce
from pwlcert.model.exact import Exact, Floats
from pwlcert.model.form import Form
from pwlcert.model.loop import Loop

_MARGIN = 2e-7  # of the scaled inequalities: above the solver's residuals, yet costing little gain
_STEPS = (4e-4, 4e-3, 6e-2, 1.0)  # how far above the least cost a wider margin is sought
_LARGE = 1e4  # a solution beyond this was badly scaled, and is solved again
_LARGEST_FOR_SCS = 20  # as a fallback, SCS rarely pays on larger inequalities


class Cause(IntEnum):
    """Why an attempt gave no certificate, from the least telling cause to the most."""

    OUTSIDE_THEORY = 0
    SOLVER_FAILED = 1
    NONE_EXISTS = 2
    CHECK_FAILED = 3


@dataclass(frozen=True)
class Failure:
    cause: Cause
    detail: str = ""

    def __str__(self) -> str:
        return {
            Cause.OUTSIDE_THEORY: self.detail,
            Cause.SOLVER_FAILED: f"the solver failed ({self.detail})",
            Cause.NONE_EXISTS: "the solver finds that no certificate of this kind exists",
            Cause.CHECK_FAILED: f"the solver's answer failed the check ({self.detail})",
        }[self.cause]


class BadlyScaled(ArithmeticError):
    """Floating point cannot represent the loop's scaled form."""


def units_for(form: Form, shape: Shape, claim: Claim, guess: float) -> tuple[Form, scaling.Units]:
    """Return the form that the theorem works on, and good units for it."""
    form = extended(reduce.frozen(form) if claim.regional else form, shape)
    try:
        with np.errstate(all="raise", under="ignore"):
            return form, scaling.units(form, shape.order, guess, len(claim.outputs))
    except (np.linalg.LinAlgError, FloatingPointError, ValueError) as error:
        raise BadlyScaled("the loop is too badly scaled for floating point") from error


def attempt(
    loop: Loop, claim: Claim, shape: Shape, solver: str, guess: float = 0.0, common: bool = False
) -> Certificate | Failure:
    """Prove a global claim, with the least gain if it has inputs; `guess` is a gain of the right size.

    On cells, `common` asks for one quadratic function that all cells share.
    """
    try:
        conditions, partition = state(loop, claim, shape)
        _, units = units_for(loop._analysed(claim.inputs, claim.outputs), shape, claim, guess)
    except OutsideTheory as error:
        return Failure(Cause.OUTSIDE_THEORY, str(error))
    except BadlyScaled as error:
        return Failure(Cause.SOLVER_FAILED, str(error))
    storage = SharedStorage(partition, not common) if partition else None
    return settle(
        loop,
        claim,
        shape,
        storage.shared(conditions) if storage else conditions,
        units.metrics,
        solver,
        storage,
    )


def settle(
    loop: Loop,
    claim: Claim,
    shape: Shape,
    conditions: Conditions,
    metrics: Mapping[str, Floats],
    solver: str,
    storage: SharedStorage | None = None,
    cost: str | None = None,
) -> Certificate | Failure:
    """Offer the solver's proposals to the checker. `cost` is an extra 1 x 1 unknown to minimise."""
    program = Program(conditions, metrics)
    small = all(block.size <= _LARGEST_FOR_SCS for block in program.blocks)
    failure = Failure(Cause.SOLVER_FAILED, solver)
    for name in dict.fromkeys([solver, "scs"][: 1 + small]):
        if claim.inputs:
            proposals = _least(program, program.index(GAIN_SQUARED), {program.index(UNIT): 1.0}, name)
        elif cost is not None:
            proposals = _least(
                program,
                program.index(cost),
                {program.index(UNIT): 0.0, program.index(GAIN_SQUARED): 1.0},
                name,
            )
        else:
            proposals = _feasible(program, name)
        for proposal in proposals:
            if isinstance(proposal, Failure):
                failure = max(failure, proposal, key=lambda each: each.cause)
                continue
            gain, values = _rounded(program, proposal, claim, cost)
            try:
                return Certificate(
                    loop, replace(claim, gain=gain), shape, storage.by_cell(values) if storage else values
                )
            except CertificateError as error:
                failure = Failure(Cause.CHECK_FAILED, str(error))
        if failure.cause is not Cause.SOLVER_FAILED:
            break
    return failure


def _rounded(
    program: Program, point: Floats, claim: Claim, cost: str | None
) -> tuple[fmpq, dict[str, Exact]]:
    one, squared = (float(program.scale[k] * point[k]) for k in map(program.index, (UNIT, GAIN_SQUARED)))
    if not claim.inputs:
        values = program.solution(point, squared or 1.0)
        return claim.gain, {name: value for name, value in values.items() if name != cost}
    return rounded_up(float(np.sqrt(squared / one))), program.solution(point, one)


def _feasible(program: Program, solver: str) -> Iterator[Floats | Failure]:
    if not program.blocks:
        yield np.zeros(len(program.scale))
        return
    fixed = dict.fromkeys(map(program.index, (UNIT, GAIN_SQUARED)), 0.0)
    outcome, point = optimise.widest(program, fixed, solver)
    if point is not None and program.margin(point) > 0:
        yield point
    yield Failure(Cause.SOLVER_FAILED, solver) if outcome is Outcome.FAILED else Failure(Cause.NONE_EXISTS)


def _least(program: Program, cost: int, fixed: dict[int, float], solver: str) -> Iterator[Floats | Failure]:
    """First the least cost at a small fixed margin; then wider margins at costs a little above it."""
    outcome, point = optimise.least(program, {cost: 1.0}, fixed, _MARGIN, solver)
    for _ in range(2):
        if point is None or (np.abs(point).max() < _LARGE and program.margin(point) > 0):
            break
        rescaled = program.around(point)
        again, better = optimise.least(rescaled, {cost: 1 / max(point[cost], 1.0)}, fixed, _MARGIN, solver)
        if better is None or (program.margin(point) > 0 >= rescaled.margin(better)):
            outcome = again if again is Outcome.INFEASIBLE else outcome
            break
        program, outcome, point, improved = rescaled, again, better, better[cost] < 0.99 * point[cost]
        if not improved and program.margin(point) > 0:
            break
    if point is not None and point[cost] > 0:
        if program.margin(point) > 0:
            yield point
        for step in _STEPS if outcome is not Outcome.INFEASIBLE else ():
            _, wider = optimise.widest(program, {**fixed, cost: point[cost] * (1 + step)}, solver)
            if wider is not None and program.margin(wider) > 0:
                yield wider
    if outcome is Outcome.SOLVED:
        yield Failure(Cause.CHECK_FAILED, "it is not accurate enough to satisfy the inequalities")
    else:
        yield (
            Failure(Cause.NONE_EXISTS)
            if outcome is Outcome.INFEASIBLE
            else Failure(Cause.SOLVER_FAILED, solver)
        )


def rounded_up(value: float, digits: int = 6) -> fmpq:
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_CEILING)
    return exact.decimal(str(context.create_decimal(value)))
