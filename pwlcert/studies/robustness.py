"""How an advice stands up to ranges: the one that it recommends, and those of the uncertain parameters."""

from functools import partial
from typing import NamedTuple

from pwlcert.analysis.bounded import QUICK, claim_for
from pwlcert.analysis.ranges.bounded import bounded_over
from pwlcert.analysis.ranges.results import RangedBracket
from pwlcert.analysis.ranges.stability import stability_over
from pwlcert.analysis.results import Stability
from pwlcert.analysis.so_far import best_bracket, best_verdict
from pwlcert.loops.loop import model_of
from pwlcert.loops.scope import scope_like, scope_of
from pwlcert.loops.uncertain import stated_box
from pwlcert.parallel.batches import RunTasks
from pwlcert.studies.findings import Findings


class Robustness(NamedTuple):
    throughout: Stability | None  # for every value that is nearly as good as the advised one
    worst: RangedBracket | None  # the recovery at the advised value, over the uncertain parameters


def robustness_of(found: Findings, verdict: Stability, tolerance: float, run: RunTasks) -> Robustness:
    """`verdict` is that at the advised value. Where it is not certified, a range around it cannot be."""
    loop, throughout, worst = found.loop, None, None
    if found.parameter and found.near and found.near[0] < found.near[1] and verdict.certificate:
        recommended = stated_box(model_of(loop), {found.parameter: found.near})
        box = recommended | found.box
        throughout = best_verdict(loop, scope_of(loop), box, partial(stability_over, loop, box, run=run))
    if found.box:
        scope = scope_like(found.scope, loop)
        known = found.shown[found.value].worst
        claim = claim_for("recovery", scope)
        analysis = partial(bounded_over, loop, found.box, scope, claim, tolerance, "auto", QUICK, run, known)
        worst = best_bracket(loop, "recovery", scope, found.box, analysis)
    return Robustness(throughout, worst)
