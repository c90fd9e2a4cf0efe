"""Searching one loop for its worst recovery, helped by the worst inputs of similar loops."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pwlcert.analysis.bounded import QUICK
from pwlcert.analysis.ranges.explorer import Explorer
from pwlcert.analysis.ranges.suspects import Suspects
from pwlcert.analysis.so_far import NO_REPLAY
from pwlcert.errors import InputError
from pwlcert.loops.loop import Loop, model_of
from pwlcert.loops.scope import Scope
from pwlcert.loops.uncertain import Box
from pwlcert.studies.ties import SEARCH_ERROR
from pwlcert.witness import instability
from pwlcert.witness.bounded import Worst, worst_bounded
from pwlcert.witness.question import Question
from pwlcert.witness.witness import from_rest


class Trial(NamedTuple):
    """The worst input found for one loop, and whether one of its regimes is unstable, in any ranges."""

    worst: Worst
    unstable: bool


def untried(loop: Loop, scope: Scope) -> Trial:
    """Return what is known without a search: that the loop stays at rest if its inputs do."""
    witness = from_rest(loop, {}, scope.outputs, loop.dt or 1.0, NO_REPLAY)
    return Trial(Worst(0.0, witness, NO_REPLAY, ()), False)


def tried(
    make: Callable[[], Loop],
    scope: Scope,
    starts: Sequence[Worst] = (),
    effort: int = QUICK,
    box: Box | None = None,
) -> Trial | InputError:
    """Search one loop, also from the best of `starts`; or return why it is not valid."""
    try:
        loop = make()
        start = _strongest(loop, scope, starts)[1]
        worst = worst_bounded(loop, "recovery", scope.amplitudes, scope.outputs, effort, start)
        return Trial(worst, _has_unstable_regime(loop, box))
    except InputError as error:
        return error


def _has_unstable_regime(loop: Loop, box: Box | None) -> bool:
    if not box:
        return instability.from_regimes(loop, model_of(loop).analysed((), ())) is not None
    explorer = Explorer(loop, box)
    return any(map(Suspects(explorer).by_modes, [*explorer.corners, explorer.centre]))


def retried(trial: Trial, scope: Scope, starts: Sequence[Worst]) -> Trial:
    """Search again, if one of the other loops' inputs is worse than this one's own."""
    loop = trial.worst.witness.loop
    reached, start = _strongest(loop, scope, starts)
    if reached <= trial.worst.value * (1 + SEARCH_ERROR):
        return trial
    return Trial(
        worst_bounded(loop, "recovery", scope.amplitudes, scope.outputs, QUICK, start), trial.unstable
    )


def _strongest(loop: Loop, scope: Scope, starts: Sequence[Worst]) -> tuple[float, Worst | None]:
    """Replay each start, which costs little beside a search, and return the best with what it reaches."""
    low, high = np.array(list(scope.amplitudes.values())).T
    question = Question(model_of(loop).analysed(scope.inputs, scope.outputs), "recovery", low, high)
    reached = [(question.replay(each.schedule).value, each) for each in starts if each.schedule]
    return max(reached, key=lambda pair: pair[0], default=(0.0, None))
