"""One attempt at a certificate of a given shape: solve, round, and ask the checker."""

import decimal
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from flint import fmpq

from pwlcert.certify import optimise, scaling
from pwlcert.certify.continuity import SharedStorage
from pwlcert.certify.program import Program
from pwlcert.certify.solvers import Outcome
from pwlcert.check.certificate import Certificate
from pwlcert.check.checker import state
from pwlcert.check.claim import Claim, Shape
from pwlcert.check.memory import extended
from pwlcert.errors import CertificateError, OutsideTheory
from pwlcert.model import exact, reduce
from pwlcert.model.exact import Floats
from pwlcert.model.loop import Loop

_MARGIN = 2e-7
_STEPS = (2e-4, 2e-3, 3e-2, 0.5)  # how far above the solver's least gain a certificate is sought


class Cause(IntEnum):
    """Why an attempt gave no certificate, from the least telling cause to the most."""

    OUTSIDE_THEORY = 0
    NONE_EXISTS = 1
    SOLVER_FAILED = 2
    CHECK_FAILED = 3


@dataclass(frozen=True)
class Failure:
    cause: Cause
    detail: str = ""


def attempt(
    loop: Loop, claim: Claim, shape: Shape, solver: str, guess: float = 0.0, piecewise: bool = True
) -> Certificate | Failure:
    """Prove the claim, with the least gain if it has inputs; `guess` is a gain of the right size.

    On cells, `piecewise` false asks for one quadratic function that all cells share.
    """
    try:
        conditions, partition = state(loop, claim, shape)
        form = loop._analysed(claim.inputs, claim.outputs)
        form = extended(reduce.frozen(form) if claim.regional else form, shape)
    except OutsideTheory as error:
        return Failure(Cause.OUTSIDE_THEORY, str(error))
    storage = partition and SharedStorage(partition, piecewise)
    try:
        with np.errstate(all="raise", under="ignore"):
            units = scaling.units(reduce.restricted(form, claim.inputs, claim.outputs) if False else form, shape.order, guess)
            guard = np.array([units.guard(claim)]) if False else np.array([1.0])
            program = Program(storage.shared(conditions) if storage else conditions, units.metrics | {"guard": guard})
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        return Failure(Cause.SOLVER_FAILED, "the loop is too badly scaled for floating point")
    failure = Failure(Cause.SOLVER_FAILED, solver)
    for proposal in _gain_proposals(program, solver) if claim.inputs else _stability_proposals(program, claim, solver):
        if isinstance(proposal, Failure):
            failure = proposal if failure.cause is not Cause.CHECK_FAILED else failure
            continue
        point, unit, gain = proposal
        values = program.solution(point, unit)
        try:
            return Certificate(loop, replace(claim, gain=gain), shape, storage.by_cell(values) if storage else values)
        except CertificateError as error:
            failure = Failure(Cause.CHECK_FAILED, str(error))
    return failure


Proposal = tuple[Floats, float, fmpq]


def _stability_proposals(program: Program, claim: Claim, solver: str) -> Iterator[Proposal | Failure]:
    if not program.blocks:
        yield np.zeros(len(program.scale)), 1.0, claim.gain
        return
    outcome, point = optimise.widest(program, {0: 0.0, 1: 0.0}, solver)
    if point is not None and program.margin(point) > 0:
        yield point, 1.0, claim.gain
    else:
        yield Failure(Cause.SOLVER_FAILED, solver) if outcome is Outcome.FAILED else Failure(Cause.NONE_EXISTS)


def _gain_proposals(program: Program, solver: str) -> Iterator[Proposal | Failure]:
    """First the least gain at a small fixed margin; then wider margins at gains a little above it."""
    unit, per_gain = program.scale[0], program.scale[1] / program.scale[0]
    outcome, point = optimise.least(program, {1: 1.0}, {0: 1.0}, _MARGIN, solver)
    if point is None or point[1] <= 0:
        yield Failure(Cause.NONE_EXISTS) if outcome is Outcome.INFEASIBLE else Failure(Cause.SOLVER_FAILED, solver)
        return
    least = float(np.sqrt(point[1] * per_gain))
    for step in (0.0, *_STEPS):
        gain = rounded_up(least * (1 + step))
        squared = float(gain) ** 2 / per_gain
        if step:
            size = max(1.0, squared)
            _, point = optimise.widest(program, {0: 1 / size, 1: squared / size}, solver)
            point = None if point is None else point * size
        if point is not None:
            point[1] = squared
            if program.margin(point) > 0:
                yield point, unit, gain
    solved = outcome is Outcome.SOLVED
    yield Failure(Cause.CHECK_FAILED, "its solution is not accurate enough") if solved else Failure(Cause.SOLVER_FAILED, solver)


def rounded_up(value: float, digits: int = 6) -> fmpq:
    context = decimal.Context(prec=digits, rounding=decimal.ROUND_CEILING)
    return exact.decimal(str(context.create_decimal(value)))
