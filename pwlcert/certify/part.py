"""One attempt to prove a claim for all the loops in one box."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq

from pwlcert.certify import scaling
from pwlcert.certify.attempt import BADLY_SCALED, proposals, rounded
from pwlcert.certify.cuts import cuts_for
from pwlcert.certify.domains import walls_for
from pwlcert.certify.reach import Reach, reach_of
from pwlcert.certify.rungs import Rung, settling_rungs, strict_rungs
from pwlcert.certify.starts import Starts
from pwlcert.certify.undamped import kernels_for
from pwlcert.errors import CertificateError, InputError, OutsideTheory
from pwlcert.loops.loop import Loop, model_of
from pwlcert.regimes.regime import rate_range, regimes
from pwlcert.sdp.failure import Cause, Failure
from pwlcert.sdp.program import Program
from pwlcert.sdp.proposals import cheapest_of_many
from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import ZERO, Exact, Floats
from pwlcert.trusted.assembly.family import Box, Degenerate, Family, family_of
from pwlcert.trusted.assembly.uncertain import Kind
from pwlcert.trusted.checker import Part, prove_part
from pwlcert.trusted.claims.claim import Claim
from pwlcert.trusted.forms.form import Form
from pwlcert.trusted.forms.loosened import Driven
from pwlcert.trusted.theorems.cells import Cells
from pwlcert.trusted.theorems.invariant import Invariant
from pwlcert.trusted.theorems.memory import TheoremWithMemory
from pwlcert.trusted.theorems.robust import conditions_over, family_for
from pwlcert.trusted.theorems.settling import Settling

_NONE_FOUND = "no certificate for a whole range was found"
_MOST_ROWS = 30
_ORDERS = (2, 3, 5)
_CUTS_BUDGET, _MOST_COST = 0.25, 12.0  # for one corner and for all, in the unit of `cuts`


class Outcome(NamedTuple):
    """`bound` is 0 for stability, and infinite without a `part`. If `final`, no smaller box will do."""

    box: Box
    bound: float = math.inf
    part: Part | None = None
    exact_bound: fmpq = ZERO
    reason: str = ""
    final: bool = False
    degenerate: bool = False


def seam(loop: Loop, box: Box) -> tuple[str, fmpq] | None:
    """Return a value inside a box at which a dead time is a whole number of samples, near its middle.

    A proof is much sharper on either side of that than across it.
    """
    model = model_of(loop)
    if not (dt := model.evaluator.dt):
        return None
    try:
        family = family_of(model, box)
    except OutsideTheory:
        return None
    for delay in family.sampled_delays:
        slopes = {name: delay.top.derivative(k) for k, name in enumerate(box) if delay.top.degrees()[k]}
        if len(slopes) == 1 and delay.top.total_degree() == 1 and delay.bottom.is_constant():
            ((name, slope),) = slopes.items()
            low, high = box[name].limits[-1], box[name].limits[1]
            middle = delay.at(family.extent.centre)
            value = (low + high) / 2 + (
                dt * (middle / dt + fmpq(1, 2)).floor() - middle
            ) / slope.leading_coefficient()
            if low < value < high:
                return name, value
    return None


def refused(box: Box, error: OutsideTheory) -> Outcome:
    degenerate = isinstance(error, Degenerate)
    return Outcome(box, reason=str(error), final=not degenerate, degenerate=degenerate)


def _theorems_for(loop: Loop, claim: Claim, box: Box) -> list[TheoremWithMemory]:
    """Return the theorems that are worth trying in a box, cheap ones first; or raise OutsideTheory."""
    family = family_of(model_of(loop), box, on_cells=claim.measure != "gain")
    form = family.form(claim.inputs, claim.outputs)
    if claim.measure != "gain":
        return _invariant_theorems(family, claim)
    centre = _closed(family, form)[0]
    rates = rate_range(centre, regimes(centre))
    rungs: list[Rung] = []
    if not form.jumps and form.affine:
        rungs += (
            rung for rung in strict_rungs(form, "auto", rates, False) if not isinstance(rung.theorem, Cells)
        )
        if any(delay in family.sizes for delay in form.delays) and len(rungs) > 1:
            del rungs[0]  # a quadratic V knows no slopes, and those gains often read an increment
    if form.elements and not (family.has(Kind.DYNAMIC, form) and rungs):
        rungs += settling_rungs(form, "auto", rates, bool(claim.inputs))
    orders = _ORDERS if any(delay > 0 for delay in form.delays) else _ORDERS[:1]
    ranked = sorted((rung.at(order) for rung in rungs for order in orders), key=lambda rung: rung.rows(form))
    return [rung.theorem for k, rung in enumerate(ranked) if k < 2 or rung.rows(form) <= _MOST_ROWS]


def _invariant_theorems(family: Family, claim: Claim) -> list[TheoremWithMemory]:
    """Make the choices on the loop at the centre, and keep those walls that stand for the whole family."""
    plain = Invariant(order=_ORDERS[0])
    reach, subject = _reach(family, claim, plain)
    starts, found = Starts(plain, reach), []
    for start in itertools.islice(starts.in_order(claim.measure), 3):
        start = replace(start, walls=walls_for(replace(reach, form=subject), start.domain))
        cuts, cost = cuts_for(reach, start, claim.measure != "peak", starts.drifts, _CUTS_BUDGET)
        if cost * 2 ** len(family.extent.ends) < _MOST_COST:
            found.append(replace(start, cuts=cuts))
    if not found:
        raise OutsideTheory("the loop has too many states, limits and ranges for a proof on cells")
    return [*found]


def _reach(family: Family, claim: Claim, theorem: Invariant) -> tuple[Reach, Form]:
    """Return where the loop at the centre goes, and the family's form in the same states."""
    form, bands = theorem.driven(family.form(claim.inputs, claim.outputs), claim.amplitudes)
    try:
        return reach_of(Driven(_closed(family, form)[0], bands), theorem, {}), theorem.subject(form)
    except InputError as error:
        raise OutsideTheory(str(error)) from None


class Attempts:
    """Tries theorems on boxes for one claim, and counts the `work`, in about seconds on a laptop."""

    def __init__(self, loop: Loop, claim: Claim, guess: float, solver: str) -> None:
        self.loop, self.claim, self.guess, self.solver = loop, claim, guess, solver
        self.work = 0.0

    def theorems(self, box: Box) -> list[TheoremWithMemory]:
        return _theorems_for(self.loop, self.claim, box)

    def on(self, box: Box, theorem: TheoremWithMemory) -> Outcome:
        """Return a part that the checker has accepted, with the least bound if the claim has one."""
        try:
            family = family_for(model_of(self.loop), box, theorem)
            outcome = Outcome(box, reason=_NONE_FOUND)
            for chosen in _with_kernels(family, family.form(self.claim.inputs, self.claim.outputs), theorem):
                if outcome.part is None:
                    outcome = self._solved(family, box, chosen)
        except OutsideTheory as error:
            return refused(box, error)
        except (np.linalg.LinAlgError, FloatingPointError):
            return Outcome(box, reason=BADLY_SCALED)
        return outcome

    def _solved(self, family: Family, box: Box, theorem: TheoremWithMemory) -> Outcome:
        claim, reason = self.claim, _NONE_FOUND
        program = Program(
            conditions_over(family, claim, theorem), _metrics(family, claim, theorem, self.guess)
        )
        self.work += 0.06 + 1e-8 * sum(len(lmi.table) * lmi.table.size for lmi in program.lmis)
        points: Iterable[Floats | Failure] = proposals(program, claim, None, self.solver)
        if isinstance(theorem, Invariant):
            points = [cheapest_of_many(program, self.solver)]
        for point in points:
            if isinstance(point, Failure):
                reason = _NONE_FOUND if point.cause is Cause.NONE_EXISTS else str(point)
                continue
            bound, values = rounded(program, point, claim, None)
            part = Part(box, theorem, values)
            if _accepted(self.loop, claim.with_bound(bound), part):
                return Outcome(box, float(bound) if claim.outputs else 0.0, part, bound)
        return Outcome(box, reason=reason)


def _accepted(loop: Loop, claim: Claim, part: Part) -> bool:
    try:
        prove_part(model_of(loop), claim, part)
    except CertificateError:
        return False
    return True


def _with_kernels(family: Family, form: Form, theorem: TheoremWithMemory) -> Iterator[TheoremWithMemory]:
    if isinstance(theorem, Settling):
        kernels = kernels_for(form, theorem, _scattered(family))
        yield from (replace(theorem, kernel=kernel) for kernel in kernels)
    else:
        yield theorem


def _scattered(family: Family) -> list[dict[fmpq, fmpq]]:
    """Return the gains at some points of the box that are in general position."""
    draw, points = random.Random(0), []
    for _ in range(len(family.factors) + 2):
        at = [low + (high - low) * fmpq(draw.randint(1, 1000), 1001) for low, high in family.extent.ends]
        points.append({mark: factor.at([*at, ZERO]) for mark, factor in family.factors.items()})
    return points


def _closed(family: Family, form: Form) -> tuple[Form, Exact, list[int]]:
    """Return the loop at the centre, the family's vector in terms of that loop's, and the gains' columns.

    A gain of which only a size is known takes that size, so that what it reads counts.
    """
    factors = {mark: factor.at(family.extent.centre) for mark, factor in family.factors.items()}
    factors |= {mark: size for mark, size in family.sizes.items() if not factors[mark]}
    gains = [k for k, delay in enumerate(form.delays) if delay < 0]
    columns = [form.d.start + k for k in gains]
    laws = exact.rows((form.sources[k] * factors[form.delays[k]] for k in gains), form.width)
    old = np.delete(exact.eye(form.width), columns, axis=1)
    old[columns] = exact.solve(exact.eye(len(gains)) - laws[:, columns], np.delete(laws, columns, axis=1))
    others = [k for k in range(len(form.delays)) if k not in gains]
    kept = replace(
        form,
        delays=tuple(form.delays[k] for k in others),
        sources=form.sources[others],
        stretched=(),
        longest=(),
    )
    return kept.substituted(old), old, columns


def _metrics(family: Family, claim: Claim, theorem: TheoremWithMemory, guess: float) -> dict[str, Floats]:
    """Return the units of the loop at the centre, and measure each gain by how far it is from its own."""
    if isinstance(theorem, Invariant):
        reach, form = _reach(family, claim, theorem)
        own = reach.metrics(exact.floats(theorem.cuts))
    else:
        form = theorem.subject(family.form(claim.inputs, claim.outputs))
        with np.errstate(all="raise", under="ignore"):
            own = scaling.units(_closed(family, form)[0], theorem.order, guess, len(claim.outputs)).metrics
    _, old, columns = _closed(family, form)
    rest, laws = np.delete(np.eye(form.width), columns, axis=0), exact.floats(old[columns])
    gaps = np.eye(form.width)[columns] - laws @ rest
    metrics = {}
    for role, metric in own.items():
        metrics[role] = metric if role.startswith("step") else metric @ rest
        if role.startswith(("flow", "jump")):
            sizes = np.linalg.norm(laws @ _inverse(metric), axis=1)
            sizes[sizes == 0] = 1
            # Where only the state counts, a gain's output is no coordinate, and has no gap.
            rows = np.eye(form.width)[columns] if role == "flow at one time" else gaps
            metrics[role] = np.vstack([metrics[role], rows / sizes[:, None]])
    return metrics


def _inverse(metric: Floats) -> Floats:
    """Return a pseudo-inverse that does not depend on the units of the columns."""
    norms = np.linalg.norm(metric, axis=0)
    norms[norms == 0] = 1
    result: Floats = np.linalg.pinv(metric / norms) / norms[:, None]
    return result
