"""Compiled simulation of a continuous-time form.

Within a cell, a step is solved by matrix exponentials at nine equally spaced nodes, so stiffness
costs nothing. The polynomial through the nodes locates crossings and gives the output between
them; a step is halved until that polynomial is accurate. No step passes a breakpoint of an input
or its delayed images, and none is longer than the shortest dead time.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from pwlcert.model.exact import Floats
from pwlcert.simulation import history, polynomial, propagator
from pwlcert.simulation.discrete import OVERFLOW
from pwlcert.simulation.polynomial import DEGREE, TERMS, fit, value
from pwlcert.simulation.static import modes_at
from pwlcert.simulation.table import Integers, Table

FINISHED, OVERFLOWED, SLIDING, EXHAUSTED = range(4)
_ROUGHNESS = 2e-7  # of the eighth difference; the polynomial is then good to about 1e-9
_HYSTERESIS = 1e-12
_SLOTS = 32


class Drive(NamedTuple):
    """Inputs: from times[k], input j is levels[k, j] + slopes[k, j] t. A sine's row starts with j."""

    times: Floats
    levels: Floats
    slopes: Floats
    sines: Floats


@njit(cache=True, error_model="numpy")
def integrate(
    table: Table,
    drive: Drive,
    start: Floats,
    sizes: Floats,
    times: Floats,
    longest: float,
    rungs: int,
    measured: int,
    budget: int,
) -> tuple[int, float, Floats, Floats]:
    """Return a status, the time reached, [readout; x] at `times`, and integrals of z^2 and |z|.

    `sizes` are the states' relative magnitudes. Steps are `longest`/2^k for k below `rungs`. Only
    the first `measured` outputs are integrated.
    """
    n, m, delays, outputs = len(start), len(table.kinds), table.delays, len(table.readout)
    lagged, width = len(delays), table.dynamics.shape[1] - m
    horizon = times[-1]
    nudge = 1e-13 * horizon
    samples, integrals = np.full((len(times), outputs + n), np.nan), np.zeros((2, measured))
    cells = np.empty((_SLOTS, n + 2 * m + lagged + outputs, width))
    ladders = np.empty((_SLOTS, rungs, n, n + (width - n) * TERMS))
    known, built, filled = np.zeros((_SLOTS, m), dtype=np.int64), np.zeros(_SLOTS, dtype=np.int64), 0
    nodes, c, local = np.zeros((width, TERMS)), np.zeros((width, TERMS)), np.empty((width - n, TERMS))
    derived = np.empty((2 * m + lagged + outputs, TERMS))
    v, modes, peaks = np.zeros(width + m), np.zeros(m, dtype=np.int64), np.zeros(width)
    past, steps = np.empty((256, 2 + lagged * TERMS)), 0
    events, noted, echoed = np.empty((64, 2)), 0, np.zeros(lagged, dtype=np.int64)  # time and passes
    c[-1, 0] = 1.0
    for i in range(n):
        nodes[i, 0] = start[i]
    t, segment, sample, slot, stalled = 0.0, 0, 0, 0, 0
    wanted, passes, changed, status = max(rungs - 9, 0), 0, True, EXHAUSTED

    for _ in range(budget):
        stop = horizon
        while segment + 1 < len(drive.times) and drive.times[segment + 1] <= t + nudge:
            segment, passes, changed = segment + 1, 0, True
        if segment + 1 < len(drive.times):
            stop = min(stop, drive.times[segment + 1])
        for j in range(lagged):
            while echoed[j] < noted and events[echoed[j], 0] + delays[j] <= t + nudge:
                passes, changed = min(passes, int(events[echoed[j], 1]) + 1), True
                echoed[j] += 1
        if lagged and passes < history.SMOOTH:
            if noted == len(events):
                events = history.doubled_rows(events)
            events[noted, 0], events[noted, 1], noted = t, passes, noted + 1
        passes = history.SMOOTH
        for j in range(lagged):
            if echoed[j] < noted:
                stop = min(stop, events[echoed[j], 0] + delays[j])

        last = horizon - t <= nudge  # then only the final sample is left
        rung = 0 if last else wanted
        h = longest / 2.0 ** (rungs - 1 - rung)
        while rung > 0 and 0.5 * h >= stop - t - nudge:
            rung, h = rung - 1, 0.5 * h
        end = 0.0 if last else min(1.0, (stop - t) / h)
        rough = 0.0
        for j in range(lagged):
            history.recall(past, steps, j, t - delays[j], end * h, nudge, nodes[n + j])
            error = fit(nodes, c, n + j, 1.0 if last else 1 / end)
            size = peaks[n + j]
            for k in range(TERMS):
                size = max(size, abs(nodes[n + j, k]))
            rough = max(rough, error / (size + 1e-300))
        rough = max(rough, _inputs(drive, segment, t, h, n + lagged, nodes, c))

        if changed:
            for j in range(width):
                v[j if j < n else j + m] = nodes[j, 0] if j < n else c[j, 0]
            modes_at(table, v, modes)
            slot, changed = _find(known[: min(filled, _SLOTS)], modes), False
            if slot < 0:
                slot, filled = filled % _SLOTS, filled + 1
                rows = propagator.cell_rows(table, modes)
                for i in range(len(rows)):
                    for j in range(width):
                        cells[slot, i, j] = rows[i, j]
                for k in range(m):
                    known[slot, k] = modes[k]
                propagator.shortest(rows, longest / 2.0 ** (rungs - 1) / DEGREE, ladders[slot, 0])
                built[slot] = 0
        while built[slot] < rung:
            propagator.doubled(ladders[slot, built[slot]], ladders[slot, built[slot] + 1])
            built[slot] += 1
        propagator.advance(ladders[slot, rung], c, nodes, local)
        rough = max(rough, _fit_states(nodes, c, peaks, sizes))
        if not rough <= _ROUGHNESS and rung > 0:
            wanted = rung - 1
            continue
        if rung == wanted and rough < _ROUGHNESS / 300:
            wanted = min(wanted + 1, rungs - 1)

        polynomial.combine(cells[slot], n, 2 * m + lagged + measured, c, derived)
        for row in range(2 * m):
            size = 0.0
            for j in range(width):
                size += abs(cells[slot, n + row, j]) * (abs(c[j, 0]) + abs(c[j, 1]))
            leaving = polynomial.first_exit(derived, row, min(derived[row, 0], 0.0) - _HYSTERESIS * size, end)
            if leaving < end:
                end, changed, passes = leaving, True, 1
        stalled = stalled + 1 if changed and end * h < 1e-8 * horizon else 0
        if stalled > 200:
            status = SLIDING
            break

        while sample < len(times) and (last or times[sample] < t + end * h - nudge):
            for j in range(width):
                v[j] = value(c, j, max(times[sample] - t, 0.0) / h * (not last))
            for i in range(outputs):
                total = 0.0
                for j in range(width):
                    total += cells[slot, n + 2 * m + lagged + i, j] * v[j]
                samples[sample, i] = total
            for i in range(n):
                samples[sample, outputs + i] = v[i]
            sample += 1
        if last:
            status = FINISHED
            break
        for i in range(measured):
            integrals[0, i] += h * polynomial.square_integral(derived, 2 * m + lagged + i, end)
            integrals[1, i] += h * polynomial.absolute_integral(derived, 2 * m + lagged + i, end)
        if lagged:
            if steps == len(past):
                past = history.doubled_rows(past)
            past[steps, 0], past[steps, 1] = t, h
            for j in range(lagged):
                peaks[n + j] = max(peaks[n + j], abs(derived[2 * m + j, 0]))
                for k in range(TERMS):
                    past[steps, 2 + j * TERMS + k] = derived[2 * m + j, k]
            steps += 1
        finite = True
        for i in range(n):
            nodes[i, 0] = nodes[i, DEGREE] if end == 1.0 else value(c, i, end)
            peaks[i] = max(peaks[i], abs(nodes[i, 0]))
            finite &= peaks[i] < OVERFLOW
        t = stop if abs(stop - t - end * h) <= nudge else t + end * h
        if not finite:
            status = OVERFLOWED
            break
    return status, t, samples, integrals


@njit(cache=True)
def _find(known: Integers, modes: Integers) -> int:
    for slot in range(len(known)):
        same = True
        for k in range(len(modes)):
            same &= known[slot, k] == modes[k]
        if same:
            return slot
    return -1


@njit(cache=True, error_model="numpy")
def _inputs(drive: Drive, segment: int, t: float, h: float, first: int, nodes: Floats, c: Floats) -> float:
    """Write the inputs' polynomials, from row `first` on, and return the roughness of their sines."""
    rough = 0.0
    for j in range(drive.levels.shape[1]):
        c[first + j, :] = 0.0
        nodes[first + j, :] = 0.0
    since = drive.times[segment]
    for row in range(len(drive.sines)):
        j, amplitude, frequency, phase, start, end = drive.sines[row]
        if start <= since < end:
            for k in range(TERMS):
                nodes[first + int(j), k] += amplitude * np.sin(
                    frequency * (t + h * k / DEGREE - start) + phase
                )
            fit(nodes, c, first + int(j), 1.0)
            rough = max(rough, (frequency * h / DEGREE) ** DEGREE)
    for j in range(drive.levels.shape[1]):
        c[first + j, 0] += drive.levels[segment, j] + drive.slopes[segment, j] * (t - since)
        c[first + j, 1] += drive.slopes[segment, j] * h
    return rough


@njit(cache=True, error_model="numpy")
def _fit_states(nodes: Floats, c: Floats, peaks: Floats, sizes: Floats) -> float:
    """Write the states' polynomials, and return their roughness relative to their magnitudes."""
    overall = 1e-300
    for i in range(len(sizes)):
        overall = max(overall, max(peaks[i], abs(nodes[i, DEGREE])) / sizes[i])
    rough = 0.0
    for i in range(len(sizes)):
        error = fit(nodes, c, i, 1.0) / (max(peaks[i], abs(nodes[i, DEGREE])) + 1e-4 * overall * sizes[i])
        rough = error if not error <= rough else rough
        if rough != rough:
            break
    return rough
