"""What a regional proof admits, in named signals: initial deviations, steps and pulses."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwlcert.analysis.results import Gain
from pwlcert.certificates.certificate import Certificate, proof_of
from pwlcert.certify.regional import regional
from pwlcert.display import rounded_down
from pwlcert.errors import InputError
from pwlcert.loops.loop import Loop, model_of
from pwlcert.regimes.regime import rate_range, resting
from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import Floats
from pwlcert.trusted.claims.stability import StabilityClaim

_MOST_WORK = 200  # states, summed over the proofs that are tried for all steps
_MOST_TRIES = 5  # for one input and one direction


@dataclass(frozen=True)
class Pulse:
    size: float
    length: float


def unit_starts(loop: Loop, states: Sequence[str]) -> dict[str, Floats]:
    """Return, for each watched signal, the smallest change of the states that gives it a deviation of 1."""
    form = model_of(loop).analysed((), model_of(loop).watched)
    if form.states != tuple(states):
        return {}
    found = {}
    for name, row in zip(form.outputs, exact.floats(form.readout), strict=True):
        if row[form.x].any() and not row[form.q].any():
            found[name] = row[form.x] / (row[form.x] @ row[form.x])
    return found


def pulses(loop: Loop, gains: Sequence[Gain]) -> dict[str, list[Pulse]]:
    """Return a short and a long pulse of each input, within the largest energy that has a bound."""
    proved = [gain.scope for gain in gains if gain.certificate and gain.scope.energy]
    if not proved:
        return {}
    scope = max(proved, key=lambda each: each.energy or 0.0)
    slow = rate_range(model_of(loop).analysed((), ()), [])[0]
    lengths = [float(f"{span / slow:.1g}") for span in (0.2, 2)]
    if loop.dt is not None:
        lengths = [math.ceil(samples) * loop.dt for samples in lengths]
    found = [
        Pulse(float(rounded_down(math.sqrt((scope.energy or 0.0) / length))), length)
        for length in dict.fromkeys(lengths)
    ]
    return dict.fromkeys(scope.inputs, found)


def largest_steps(loop: Loop, matrix: Floats, solver: str) -> dict[str, tuple[float | None, float | None]]:
    """Return for each input the largest step down and up that was proved to settle, or None.

    A step moves the equilibrium. It settles if the old one lies in a region proved about the new one.
    A region has its dead times at rest, so no step is proved for a loop with a dead time.
    """
    form = model_of(loop).analysed((), ())
    if form.delays or form.states != loop.states or not form.states or not loop.inputs:
        return {}
    tries = min(_MOST_WORK // (2 * len(loop.inputs) * len(form.states)), _MOST_TRIES)
    if not tries:
        return {}
    return {
        name: (
            _largest_step(loop, name, _first_guess(loop, name, -1, matrix), tries, solver),
            _largest_step(loop, name, _first_guess(loop, name, 1, matrix), tries, solver),
        )
        for name in loop.inputs
    }


def _first_guess(loop: Loop, name: str, sign: int, matrix: Floats) -> float:
    """Return the step whose equilibrium is nearly at a limit, or else one somewhat beyond the region."""
    regime = resting(model_of(loop).analysed((name,), ()))
    still = np.array([1e-6 * regime.linear.rate_range()[0]])
    used = float((-sign * np.nan_to_num(regime.toward_limits.response(still)[0].real)).max(initial=0.0))
    size = 0.95 / used if used else math.inf
    shift = None
    with contextlib.suppress(InputError):
        probe = min(size, 1.0) / 1000
        shift = exact.floats(
            model_of(_stepped(loop, name, sign * probe)).rest.states - model_of(loop).rest.states
        )
    if shift is not None and shift.any():
        size = min(size, 8 * probe * float(shift @ matrix @ shift) ** -0.5)
    return sign * (size if math.isfinite(size) else 1.0)


def _largest_step(loop: Loop, name: str, step: float, tries: int, solver: str) -> float | None:
    """Go down from a step until one is proved, and then back toward the nearest that was not."""
    proved, failed = None, None
    for _ in range(tries):
        step = float(f"{step:.3g}")
        if _settles(loop, name, step, solver):
            proved = step
        else:
            failed = step
        if failed is None:
            break
        step = failed / 2.5 if proved is None else (proved + failed) / 2
    return proved


def _stepped(loop: Loop, name: str, step: float) -> Loop:
    model = model_of(loop)
    level = f"({model.spec.operating_point.get(name, loop.operating_point[name])}) + ({step!r})"
    levels = {**model.spec.operating_point, name: level}
    return Loop({**loop.to_dict(), "operating_point": levels}, loop.name)


def _settles(loop: Loop, name: str, step: float, solver: str) -> bool:
    """Whether the operating point lies in a region that is proved about the equilibrium after a step."""
    try:
        after = _stepped(loop, name, step)
        start = model_of(loop).rest.states - model_of(after).rest.states
    except InputError:  # no equilibrium
        return False
    others = [each for each in loop.inputs if each != name]
    if any(after.operating_point[each] != loop.operating_point[each] for each in others):
        return False
    if model_of(after).analysed((), ()).states != loop.states:
        return False
    direction = exact.floats(start) if exact.nonzero(start).any() else None
    proof = regional(after, StabilityClaim(regional=True), solver, direction=direction)
    if direction is not None and not isinstance(proof, Certificate):  # there may be no furthest reach
        proof = regional(after, StabilityClaim(regional=True), solver)
    if not isinstance(proof, Certificate):
        return False
    P = proof_of(proof).values["P"][: len(start), : len(start)]
    return bool(exact.product(start[None], P, start[:, None])[0, 0] <= 1)
