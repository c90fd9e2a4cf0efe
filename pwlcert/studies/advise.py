"""From a loop to a decision: which tracking time, and which anti-windup scheme."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from pwlcert import clock
from pwlcert.analysis.bounded import QUICK, THOROUGH, bounded_scope, outputs_of, proved_above
from pwlcert.analysis.ranges.asked import asked
from pwlcert.analysis.results import Bracket
from pwlcert.analysis.so_far import best_bracket
from pwlcert.analysis.stability import stability
from pwlcert.errors import InputError, at
from pwlcert.loops.amplitudes import GivenAmplitudes, moving, stated_amplitudes
from pwlcert.loops.loop import Loop, model_of
from pwlcert.loops.schemes import pid_blocks, with_scheme
from pwlcert.loops.scope import Scope, scope_like, scope_of
from pwlcert.loops.uncertain import Box, GivenRanges, as_given
from pwlcert.names import resolve
from pwlcert.parallel.batches import Runner, RunTasks
from pwlcert.studies.advice import Advice
from pwlcert.studies.findings import Findings
from pwlcert.studies.recoveries import Recoveries
from pwlcert.studies.robustness import robustness_of
from pwlcert.studies.rules import is_tracking_time, rules_of_thumb
from pwlcert.studies.sizing import default_amplitudes
from pwlcert.studies.tracking import Knob, knob_of
from pwlcert.studies.trials import Trial, retried, tried, untried
from pwlcert.trusted.assembly.model import Signals
from pwlcert.trusted.language.spec import SCHEMES
from pwlcert.witness.bounded import Worst

_TOLERANCE = 0.1  # a narrower bracket would not change the decision
_APART = 8  # the fast and the slow value are about this factor from the advised one


def advise(
    loop: Loop,
    parameter: str | None = None,
    range: tuple[float, float] | None = None,
    *,
    inputs: Signals = None,
    outputs: Signals = None,
    amplitudes: GivenAmplitudes = None,
    over: GivenRanges = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    time_limit: float | None = None,
) -> Advice:
    """Choose the tracking time from which the loop recovers best, and rank the schemes of a pid block.

    The choice follows the worst inputs that a search finds, with all inputs moving together. The recovery is
    then bracketed at the advised value and at a fast and a slow one, and global stability is decided
    at the advised value and over the whole range that is nearly as good.

    Parameters
    ----------
    loop : Loop
        The loop. If it has no parameter to choose, the advice only judges it as it stands.
    parameter : str, optional
        What to choose; by default the tracking time, or else the parameter of [sweep].
    range : (float, float), optional
        Where to look; by default as in the loop file, or else around the integral time.
    inputs, outputs, amplitudes
        As for `recovery`. If no input has an amplitude, each gets one that drives the actuator well into
        its limits.
    over : mapping, optional
        As for `l2_gain`. Values are compared at the nominal parameters, and passed over if they are unstable
        at a corner of the ranges. Stability and the advised value's recovery are judged over the ranges.
    workers, executor, progress
        As for `sweep`.
    time_limit : float, optional
        As for `l2_gain`, but 7200 seconds by default.

    Returns
    -------
    Advice

    Raises
    ------
    InputError
        If the loop has no input that reaches a limit, or a signal or an option cannot be used.
    SoundnessError
        If a lower bound exceeds a proved one, which is a bug in pwlcert.

    Examples
    --------
    >>> equations = {"y": "u + d", "v": "(-y + (u - v)/Tt)/s", "u": "sat(v, -1, 1)"}
    >>> loop = Loop({"inputs": ["d"], "parameters": {"Tt": 5}, "equations": equations})
    >>> advise(loop, range=(0.5, 5), outputs="y", workers=1).value < 1
    True
    """
    run = Runner(executor, workers, progress)
    knob = knob_of(loop, parameter, range)
    loop, box = asked(loop, over, but=[knob.range.name] if knob else [])

    def analysis() -> Advice:
        found = searched_advice(loop, parameter, range, inputs, outputs, amplitudes, run.until_stopped, box)
        return _proved_advice(found, run)

    return clock.within(time_limit, clock.STUDY, analysis)


def _proved_advice(found: Findings, run: Runner) -> Advice:
    tasks: list[Callable[[], Any]] = [partial(stability, found.loop, over=as_given(found.box), workers=1)]
    tasks += [partial(_bracket, trial.worst, found.scope) for trial in found.shown.values()]
    # A task that was left without a result now returns at once, with what it knows from the start.
    results = [result or task() for task, result in zip(tasks, run.until_stopped(tasks), strict=True)]
    for result in results:
        if isinstance(result, InputError):
            raise result
    verdict, *brackets = results
    robustness = robustness_of(found, verdict, _TOLERANCE, run)
    stopped = clock.cause_among(each.stopped for each in (found, *results, *robustness) if each)
    by_value = dict(zip(found.shown, brackets, strict=True))
    return Advice(found.loop, by_value, verdict, found, run.workers, robustness, stopped, clock.remaining())


def searched_advice(
    loop: Loop,
    parameter: str | None,
    ends: tuple[float, float] | None,
    inputs: Signals,
    outputs: Signals,
    amplitudes: GivenAmplitudes,
    run: RunTasks,
    box: Box | None = None,
) -> Findings:
    """Do all the searches, or as many as the time allows, and no proof."""
    knob = knob_of(loop, parameter, ends)
    if knob is None and ends is not None:
        raise InputError(f"{loop.name}: the loop has no tracking time for the range; name one with --param")
    scope = scope_of(loop)
    found = Findings(loop, scope, False, untried(loop, scope), knob, box=box or {})
    with clock.until_stopped() as stop:
        scope, chosen = _scope(knob.at(knob.typical) if knob else loop, inputs, outputs, amplitudes)
        found = replace(found, scope=scope, chose_amplitudes=chosen)
        for stage in _searches(found, run):
            found = stage
    return replace(found, stopped=stop.cause)


def _searches(found: Findings, run: RunTasks) -> Iterator[Findings]:
    """Yield the findings each time that they grow."""
    loop, scope, knob = found.given, found.scope, found.knob
    present = tried(lambda: loop, scope)  # which also loads the simulator, before workers are forked
    if isinstance(present, InputError):
        raise present
    found = replace(found, present=present)
    yield found
    if knob is None:
        thorough = tried(lambda: loop, scope, [present.worst], THOROUGH)
        yield replace(found, present=thorough) if isinstance(thorough, Trial) else found
        return
    found = _compared(found, knob, Recoveries(knob, scope, run, found.box))
    yield found
    if found.stopped:
        raise clock.Stopped
    if found.value is not None and pid_blocks(loop) and is_tracking_time(knob.loop, knob.range.name):
        ranked = _ranked_schemes(found.loop, scope, found.curve[found.value], run)
        schemes = {scheme: worst.value for scheme, worst in ranked.items()}
        yield replace(found, schemes=schemes, present=retried(found.present, scope, list(ranked.values())))


def _compared(found: Findings, knob: Knob, recoveries: Recoveries) -> Findings:
    """Search the parameter's values and choose one; after a stop, from those that were tried."""
    rules, trials = rules_of_thumb(knob.loop, knob.range.name), recoveries.trials
    value, near, present = None, None, found.present
    with clock.until_stopped() as stop:
        recoveries.explore(v for v in rules.values() if math.isfinite(v) and (v > 0 or not knob.range.log))
        value = recoveries.choose()
        near = None if value is None else recoveries.near(value)
        present = retried(present, found.scope, [trial.worst for trial in trials.values()])
    if knob.loop is found.given and (own := knob.loop.value(knob.range.name)) in trials:
        worst = max(trials[own].worst, present.worst, key=lambda each: each.value)  # two searches of one loop
        trials[own], present = trials[own]._replace(worst=worst), present._replace(worst=worst)
    if stop.cause and value is None:
        value = recoveries.choice()
    return replace(
        found,
        present=present,
        curve={each: trials[each] for each in recoveries.values if each in trials},
        rules={label: (each, trials[each].worst.value) for label, each in rules.items() if each in trials},
        value=value,
        near=near,
        contrasts=() if value is None else _contrasts(recoveries, value),
        stopped=stop.cause,
    )


def _scope(loop: Loop, inputs: Signals, outputs: Signals, given: GivenAmplitudes) -> tuple[Scope, bool]:
    """Return the inputs and outputs to judge by, and whether the amplitudes had to be chosen."""
    if not loop.inputs:
        raise InputError(f"{loop.name}: the loop has no inputs to recover from; see `pwlcert stability`")
    if not loop.states:
        raise InputError(f"{loop.name}: the loop has no states, so nothing can wind up; see `pwlcert gain`")
    stated = stated_amplitudes(model_of(loop), given)
    with at(loop.name):
        listed = [inputs] if isinstance(inputs, str) else inputs or loop.inputs
        asked = [resolve(name, loop.inputs, "input") for name in listed]
    free = tuple(name for name in loop.inputs if name in asked and name not in stated)
    if moving(stated).keys() & set(asked) or not free:
        return bounded_scope(loop, "recovery", inputs, outputs, given), False
    watched = outputs_of(loop, outputs)
    amplitudes = default_amplitudes(loop, free, watched)
    return replace(scope_of(loop, tuple(amplitudes), watched), amplitudes=amplitudes), True


def _contrasts(recoveries: Recoveries, value: float) -> tuple[float, ...]:
    """Return a value well below the advised one and one well above, where the range has them."""
    tried_values = [each for each in recoveries.values if each in recoveries.trials]
    below, above = [v for v in tried_values if v < value], [v for v in tried_values if v > value]
    aims = (
        (value / _APART, value * _APART) if recoveries.knob.range.log else (tried_values[0], tried_values[-1])
    )
    sides = zip((below, above), aims, strict=True)
    return tuple(min(side, key=partial(recoveries.distance, aim)) for side, aim in sides if side)


def _ranked_schemes(loop: Loop, scope: Scope, advised: Trial, run: RunTasks) -> dict[str, Worst]:
    """Return the worst input under each scheme that the loop can take, the best first."""
    found = {"back-calculation": advised.worst}
    others = {scheme: advised.worst for scheme in SCHEMES if scheme not in found}
    for effort in (QUICK, THOROUGH):  # one that seems better is searched as hard as back-calculation was
        tasks = [partial(tried, partial(with_scheme, loop, s), scope, [others[s]], effort) for s in others]
        trials = run(tasks)
        if any(trial is None for trial in trials):
            raise clock.Stopped
        found |= {s: trial.worst for s, trial in zip(others, trials, strict=True) if isinstance(trial, Trial)}
        others = {scheme: worst for scheme, worst in found.items() if worst.value < advised.worst.value}
    return dict(sorted(found.items(), key=lambda item: item[1].value))


def _bracket(worst: Worst, scope: Scope) -> Bracket:
    loop = worst.witness.loop
    own = scope_like(scope, loop)
    analysis = partial(proved_above, worst, loop, "recovery", own, _TOLERANCE, "auto", QUICK)
    return best_bracket(loop, "recovery", own, None, analysis, worst.reached)
