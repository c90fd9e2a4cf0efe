"""Evidence that the operating point is not globally asymptotically stable."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg

from pwlcert.errors import InputError, OutsideTheory
from pwlcert.model import exact
from pwlcert.model.cells import enumerate_cells
from pwlcert.model.exact import Floats
from pwlcert.model.form import Form
from pwlcert.model.loop import Loop
from pwlcert.model.operating import modes_at, rest_point
from pwlcert.model.polynomials import format_root
from pwlcert.simulation.run import run
from pwlcert.simulation.signals import Signal
from pwlcert.witness.floors import amplitude_at_limit, burst
from pwlcert.witness.regimes import Regime, band, regimes, resting
from pwlcert.witness.witness import Witness, driven, released

_BUDGET = 600_000  # steps for one trial run
_TRIALS = 120  # fewer where every run takes very many steps


def from_regimes(loop: Loop, form: Form, small_only: bool = False) -> Witness | None:
    """Find an undamped mode of the linear regime, or a growing one of the saturated regime."""
    for regime in regimes(form) if form.states and not form.neutral else []:
        s = None if small_only and regime.saturated else regime.unstable_mode(visible=False)
        if s is None:
            continue
        slow, period = regime.linear.band()[0], float(form.dt or 1)
        grows = s.real > 1e-9 * max(abs(s), slow)
        if regime.saturated and not grows:
            continue
        shape = regime.mode_shape(s)
        shape = shape / _excursion(regime, shape)
        duration = min(16 / s.real if grows else 50 / slow, 2e4 / max(abs(s), 1e-9 * slow)) * period
        mode = f"{regime.name} has the mode s = {format_root(s / period)}"
        if not regime.saturated:
            fate = "leaves the operating point" if grows else "never returns to the operating point"
            return released(loop, form.states, 1e-3 * shape, duration, f"{mode}, so a run {fate}")
        size = 1e3 * regime.asymmetry * max(1.0, abs(s) / s.real)
        return released(
            loop, form.states, size * shape, duration / 2, f"{mode}, so a run from far out diverges"
        )
    return None


def _excursion(regime: Regime, state: Floats) -> float:
    """Return roughly how many limits the regime's motion from `state` spans."""
    linear = regime.toward_limits
    slow, fast = linear.band()
    k, s = linear.inner, (1 + 2j) * np.geomspace(slow, fast, 5) / (3 if linear.discrete else 1)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        inside = np.linalg.solve(linear.pencil(s), np.append(state, np.zeros(k - len(state)))[None, :, None])
        size = float(np.abs(s[:, None, None] * (linear.table[k:, :k] @ inside)).max(initial=0.0))
        return size if 0 < size < np.inf else 1.0
    return 1.0


def from_search(loop: Loop, form: Form) -> Witness | None:
    """Look for another equilibrium, then run from seeded initial states of growing size."""
    if not form.states or form.neutral:
        return None
    horizon = _horizon(form)
    if (state := next(_other_equilibria(form), None)) is not None:
        fate = lasting(form, [], 1.01 * state, horizon)
        if fate is not None:
            return released(loop, form.states, 1.01 * state, fate[1], f"a run {fate[0]}")
        return released(loop, form.states, state, horizon / 20, "the loop has a second equilibrium")
    rest, random = resting(form), np.random.default_rng(0)
    sizes = scipy.linalg.matrix_balance(rest.linear.table[form.x, form.x], permute=False, separate=True)[1][0]
    steps = horizon / float(form.dt or min(form.delays, default=np.inf))
    trials = int(np.clip(_TRIALS * 5000 / (steps + 1), 12, _TRIALS))
    for trial in range(trials):
        state = random.standard_normal(len(sizes)) * (sizes if trial % 2 else 1.0)
        state *= 10 ** (3.5 * trial / trials) / _excursion(rest, state)
        if fate := lasting(form, [], state, horizon):
            return released(loop, form.states, state, fate[1], f"a run {fate[0]}")
    return None


def from_input(loop: Loop, form: Form, suspect: Witness | None) -> Witness | None:
    """Find an input of finite energy after which the output never dies out."""
    if not form.states or form.neutral:
        return None
    horizon = _horizon(form)
    for inputs, length in _kicks(loop, form, suspect):
        fate = lasting(form, list(inputs.values()), None, horizon + 8 * length)
        if fate is not None:
            duration = max(fate[1], 2 * length)
            z = np.abs(run(form, list(inputs.values()), np.linspace(0, duration, 2000)).outputs)
            if z[:, -200:].max() > 1e-3 * z.max():
                return driven(
                    loop,
                    inputs,
                    form.outputs,
                    duration,
                    f"after an input of finite energy, the output {fate[0]}",
                )
    return None


def _kicks(loop: Loop, form: Form, suspect: Witness | None) -> Iterator[tuple[dict[str, Signal], float]]:
    """Yield inputs with their lengths: the suspect's, or else bursts of several frequencies and sizes."""
    if suspect is not None:
        rest = loop.operating_point
        yield (
            {k: (signal - rest[k]).until(suspect.duration) for k, signal in suspect.inputs.items()},
            suspect.duration,
        )
        return
    regime = resting(form)
    for frequency in np.geomspace(*band(form, regimes(form)), 4):
        direction = regime.linear.strongest_input(frequency)
        length = 5 * np.pi / frequency * float(form.dt or 1)
        for size in amplitude_at_limit(regime, frequency, direction) * np.array([3, -10, 30, -300]):
            yield (
                dict(zip(form.inputs, burst(form, size * direction, frequency, length), strict=True)),
                length,
            )


def _horizon(form: Form) -> float:
    """Return a time in which every decaying regime has long settled."""
    rates = np.concatenate([regime.linear.exponents for regime in (resting(form), *regimes(form))])
    decays = -rates.real[-rates.real > 1e-7 * np.abs(rates).max()]
    return 30 / decays.min(initial=resting(form).linear.band()[0]) * float(form.dt or 1)


def _other_equilibria(form: Form) -> Iterator[Floats]:
    with contextlib.suppress(OutsideTheory):
        for cell in [] if form.delays else enumerate_cells(form):
            point = rest_point(form, cell.modes, [])
            if (
                point is not None
                and exact.nonzero(point[form.x]).any()
                and modes_at(form, point, cell.modes) == cell.modes
            ):
                yield exact.floats(point[form.x, 0])


def lasting(
    form: Form, inputs: Sequence[Signal], state: Floats | None, horizon: float
) -> tuple[str, float] | None:
    """Say what a run does in place of converging, and how long that takes to show.

    A run counts as settled only if its last state is within 1e-4, in every component, of where it
    was at least a quarter of the run before. A slow decay does not pass that test.
    """
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        for duration in (horizon, 4 * horizon, 16 * horizon):
            times = np.concatenate(
                [
                    duration * np.geomspace(1e-7, 1e-3, 20, endpoint=False),
                    np.linspace(1e-3, 1, 1000) * duration,
                ]
            )
            coarse = run(form, inputs, times, state, budget=_BUDGET)
            size = np.abs(coarse.states).max(axis=0)
            early = np.abs(state).max() if state is not None else size[: len(size) // 8 + 1].max(initial=0.0)
            if coarse.overflowed or size[-1] > 1e15 * early > 0:
                beyond = np.flatnonzero(size > 1e4 * early)
                return "diverges", float(times[beyond[0] if len(beyond) else len(size)])
            peaks = np.abs(coarse.states).max(axis=1)
            before, after = (
                np.abs(part).max(axis=1) for part in np.split(coarse.states[:, -500:], 2, axis=1)
            )
            if (after <= 1e-6 * peaks + 1e-12 * peaks.max()).all():
                return None
            if abs(np.log(after.max() / before.max())) < 0.02:
                fine = run(
                    form, inputs, np.linspace(duration / 2, duration, 200_000), state, budget=_BUDGET
                ).states
                if fate := _recurrence(
                    fine / (after + 1e-7 * peaks + 1e-12 * peaks.max())[:, None], form.discrete
                ):
                    return fate, duration / 4 if "cycle" in fate else duration
    return None


def _recurrence(path: Floats, discrete: bool) -> str | None:
    half = path.shape[1] // 2
    gaps, steps = path[:, -1:] - path[:, : half - 1], np.diff(path[:, :half], axis=1)
    if not discrete:  # measure to the chords between samples
        gaps = gaps - steps * np.clip((gaps * steps).sum(axis=0) / ((steps**2).sum(axis=0) + 1e-300), 0, 1)
    if np.abs(gaps).max(axis=0).min() > 1e-4:
        return None
    return (
        "settles on another equilibrium" if np.ptp(path, axis=1).max() < 1e-2 else "settles on a limit cycle"
    )
