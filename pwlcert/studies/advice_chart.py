"""Working out what the figure of an advice shows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pwlcert import clock
from pwlcert.analysis.bounded import searched
from pwlcert.analysis.charts import quantity_of
from pwlcert.analysis.gain import l2_gain
from pwlcert.analysis.results import Bracket, require_consistent
from pwlcert.errors import warn
from pwlcert.loops.loop import actuators_of, model_of
from pwlcert.loops.scope import Scope, amplitude_words
from pwlcert.parallel.pool import failure_words, run_all
from pwlcert.plot.data import AdviceChart, Bounds, Choice, Heading, WorstRun
from pwlcert.simulation.response import Trace, trace
from pwlcert.simulation.scenario import Experiment
from pwlcert.studies.advice_words import Wording
from pwlcert.studies.findings import Findings
from pwlcert.studies.tracking import Knob
from pwlcert.trusted.algebra.exact import Floats
from pwlcert.witness.bounded import Worst

_GAIN_POINTS = 7


def advice_chart(
    found: Findings,
    brackets: Mapping[float | None, Bracket],
    words: Wording,
    workers: int | None,
    seconds: float,
) -> AdviceChart:
    """The gains beside the recovery need analyses of their own, for which there are `seconds`."""
    finite = [trial.worst for trial in found.shown.values() if math.isfinite(trial.worst.value)]
    span = 1.1 * max((_settling_time(worst, found.scope) for worst in finite), default=0.0)
    runs = [
        _worst_run(
            f"{words.role(value)}: {words.setting(value)}".lstrip(": "), trial.worst, found.scope, span
        )
        for value, trial in found.shown.items()
    ]
    headline = words.headline[:1].upper() + words.headline[1:]
    nominal = f"; at the nominal {', '.join(found.box)} only" if found.box else ""
    return AdviceChart(
        Heading(
            f"{found.given.title}\n{headline}",
            f"For {amplitude_words(found.scope.amplitudes)} of the operating value{nominal}",
        ),
        model_of(found.given).spec.time_unit,
        found.knob and _choice(found, found.knob, brackets, workers, seconds),
        runs,
    )


def _choice(
    found: Findings, knob: Knob, brackets: Mapping[float | None, Bracket], workers: int | None, seconds: float
) -> Choice:
    values = np.array(list(found.curve))
    lower = np.array([trial.worst.value for trial in found.curve.values()])
    upper = np.array([brackets[value].upper if value in brackets else None for value in values], dtype=float)
    scope = _gain_scope(found)
    aims = np.array([replace(knob.range, low=values[0], high=values[-1]).grid(_GAIN_POINTS)])
    spaced = np.unique(values[np.abs(values[:, None] - aims).argmin(axis=0)])
    gains = _gains_at(knob, scope, spaced, workers, seconds)
    return Choice(
        knob.range.name,
        knob.range.log,
        Bounds(quantity_of("recovery", found.scope), values, lower, upper),
        Bounds(quantity_of("gain", scope), spaced, gains[:, 0], gains[:, 1]),
        gains[:, 2],
        found.value,
        found.near,
        found.rules,
    )


def _gains_at(knob: Knob, scope: Scope, values: Floats, workers: int | None, seconds: float) -> Floats:
    gains = np.full((len(values), 3), np.nan)
    tasks = [partial(_gains, knob, scope, float(each)) for each in values]
    with clock.limited(seconds), clock.until_stopped() as stop:
        for k, row in run_all(tasks, workers=workers):
            if isinstance(row, BaseException):
                cause = failure_words(row)
                warn(f"the figure leaves out the L2 gain at {knob.range.name} = {values[k]:.6g}: {cause}")
            else:
                gains[k] = row
    if stop.cause == clock.INTERRUPT:
        raise KeyboardInterrupt
    if stop.cause:
        warn("the figure leaves out the L2 gains that were not reached before the stop")
    return gains


def _gain_scope(found: Findings) -> Scope:
    """Return the channel of [analysis], or else that of the recovery, with the amplitudes that it has."""
    model, scope = model_of(found.given), found.scope
    inputs = model.channel(model.spec.analysis.input or scope.inputs, scope.outputs)[0]
    amplitudes = {name: scope.amplitudes[name] for name in inputs if name in scope.amplitudes}
    return replace(scope, inputs=inputs, amplitudes=amplitudes)


def _gains(knob: Knob, scope: Scope, value: float) -> tuple[float, float, float]:
    """Return the bracket on the global gain, and the searched gain within the amplitudes."""
    loop = knob.at(value)
    overall = l2_gain(loop, scope.inputs, scope.outputs, tolerance=0.02, energy=math.inf, search=False)
    if overall.stopped:
        raise clock.Stopped
    bounded = searched(loop, "gain", scope).value if scope.amplitudes else math.nan
    require_consistent(0.0 if math.isnan(bounded) else bounded, overall.upper, loop)
    return overall.lower, overall.upper or math.nan, bounded


def _release(worst: Worst) -> float:
    """Return the time from which a worst input rests."""
    return worst.schedule.length if worst.schedule else 0.0


def _settling_time(worst: Worst, scope: Scope) -> float:
    """Return how long the outputs take to come back within 2 % of their largest deviation."""
    loop, start = worst.witness.loop, _release(worst)
    run = _replayed(worst, start, worst.witness.duration)
    size = np.linalg.norm([run.signals[name] - loop.operating_point[name] for name in scope.outputs], axis=0)
    last = np.flatnonzero(size >= 0.02 * np.nanmax(size)).max(initial=0)
    return float(run.times[last]) - start or worst.witness.duration - start


def _replayed(worst: Worst, first: float, last: float) -> Trace:
    loop, times = worst.witness.loop, np.linspace(max(first, 0.0), last, 2000)
    if loop.dt is not None:
        times = np.unique(np.round(times / loop.dt)) * loop.dt
    return trace(loop, Experiment(float(times[-1]), worst.witness.inputs), times)


def _worst_run(label: str, worst: Worst, scope: Scope, span: float) -> WorstRun:
    """Replay a worst input until `span` after it returns to rest, or whole if the recovery is unbounded."""
    loop, recovers = worst.witness.loop, math.isfinite(worst.value)
    if recovers:
        origin = _release(worst)
        run = _replayed(worst, origin - span / 2, origin + span)
    else:
        origin, run = 0.0, _replayed(worst, 0.0, worst.witness.duration)
    shares = {
        name: (run.signals[name] - loop.operating_point[name]) / max(-low, high)
        for name, (low, high) in scope.amplitudes.items()
    }
    return WorstRun(
        f"{label}, recovery {float(f'{worst.value:.3g}'):g}" if recovers else f"{label}, unbounded",
        run.times - origin,
        shares,
        {name: run.signals[name] for name in actuators_of(loop)[-2:]},
        {name: run.signals[name] for name in scope.outputs},
        recovers,
    )
