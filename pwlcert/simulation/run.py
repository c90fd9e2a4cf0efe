"""Running a form, in deviations from its operating point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwlcert import limits
from pwlcert.errors import InputError
from pwlcert.model.exact import Floats
from pwlcert.model.form import Form
from pwlcert.simulation.signals import Signal
from pwlcert.simulation.table import Table, table_of


@dataclass(frozen=True)
class Run:
    """Arrays are (signal, time). A run that overflows ends early."""

    times: Floats
    outputs: Floats
    states: Floats
    squares: Floats  # the integral of each output's square, where asked for
    absolutes: Floats
    overflowed: bool


def run(
    form: Form,
    inputs: Sequence[Signal],
    times: Floats,
    start: Floats | None = None,
    measure: bool = False,
    budget: int = limits.STEPS,
) -> Run:
    """Simulate from time 0 and sample at `times`; a sampled loop holds its values in between."""
    start = np.zeros(len(form.states)) if start is None else np.array(start, dtype=float)
    if form.dt is not None:
        limits.enforce(times[-1] / float(form.dt), min(budget, limits.SAMPLES), "samples")
        return _sampled(table_of(form), float(form.dt), inputs, times, start)
    from pwlcert.simulation import continuous  # numba is slow to import

    table = table_of(form)
    horizon = float(times[-1])
    breaks = np.unique(np.concatenate([[0.0], *(signal.times[signal.times > 0] for signal in inputs)]))
    lines = np.array([signal.lines(breaks) for signal in inputs]).reshape(len(inputs), 2, len(breaks))
    sines = np.vstack([np.zeros((0, 6)), *(np.insert(w.sines, 0, j, axis=1) for j, w in enumerate(inputs))])
    drive = continuous.Drive(breaks, lines[:, 0].T.copy(), lines[:, 1].T.copy(), sines)
    sizes, speed = _magnitudes(table)
    longest = min(horizon, table.delays.min(initial=math.inf))
    limits.enforce(horizon / longest, min(budget, limits.SAMPLES), "dead times in one simulation")
    rungs = math.ceil(math.log2(longest / min(horizon * 2.0**-40, 1e-3 / speed, longest))) + 1
    limits.enforce(rungs, 200, "octaves between the duration and the fastest time constant")
    outputs = len(form.outputs)
    status, reached, samples, integrals = continuous.integrate(
        table,
        drive,
        start,
        sizes,
        np.ascontiguousarray(times, dtype=float),
        longest,
        rungs,
        outputs * measure,
        budget,
    )
    if status == continuous.SLIDING:
        raise InputError(
            f"at time {reached:.6g} the solution slides along a switch, which the simulator does not follow; "
            "replace the switch by a steep sat(), or sample the loop with dt"
        )
    if status == continuous.EXHAUSTED:
        raise InputError(
            f"the simulation needs more than {budget:,} steps, at time {reached:.6g}; shorten it"
        )
    count = len(times) if status == continuous.FINISHED else int(np.searchsorted(times, reached * (1 - 1e-9)))
    samples = samples[:count].T
    return Run(
        times[:count],
        samples[:outputs],
        samples[outputs:],
        integrals[0],
        integrals[1],
        status == continuous.OVERFLOWED,
    )


def _magnitudes(table: Table) -> tuple[Floats, float]:
    """Return relative sizes of the states that balance the dynamics, and a bound on their rate."""
    n, m = len(table.dynamics), len(table.kinds)
    links = np.abs(table.dynamics[:, :n]) + np.abs(table.dynamics[:, n : n + m]) @ np.abs(
        table.arguments[:, :n]
    )
    if not n:
        return np.ones(0), 1e-300
    from scipy.linalg.lapack import dgebal

    balanced, _, _, sizes, _ = dgebal(links, scale=1, permute=0)
    return sizes, float(balanced.sum(axis=1).max()) + 1e-300


def _sampled(table: Table, dt: float, inputs: Sequence[Signal], times: Floats, start: Floats) -> Run:
    from pwlcert.simulation.discrete import forward

    index = np.floor(times / dt + 1e-7).astype(int)
    instants = (np.arange(index[-1] + 1) + 1e-9) * dt  # a step at a sample instant counts from there
    values = np.array([signal(instants) for signal in inputs]).reshape(len(inputs), len(instants))
    path = forward(table, start, values.T.copy())
    z = table.readout @ path.T
    index = index[index < len(path)]
    squares, absolutes = dt * (z**2).sum(axis=1), dt * np.abs(z).sum(axis=1)
    return Run(
        times[: len(index)],
        z[:, index],
        path[index, : len(start)].T,
        squares,
        absolutes,
        len(path) < len(instants),
    )
