"""Regional results: a region of attraction, and the gain against the energy of the input."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pwlcert import clock, names
from pwlcert.analysis import admissible
from pwlcert.analysis.bounded import QUICK
from pwlcert.analysis.charts import region_chart
from pwlcert.analysis.gain import l2_gain, validate_options
from pwlcert.analysis.levels import region_edge
from pwlcert.analysis.limited_gain import GlobalBound, regional_gain
from pwlcert.analysis.results import Gain, Status
from pwlcert.analysis.so_far import best_bracket
from pwlcert.certificates.certificate import Certificate, proof_of
from pwlcert.certify.attempt import BadlyScaled
from pwlcert.certify.regional import linear_energy, regional
from pwlcert.certify.regions import widened
from pwlcert.display import Displayed, lines_of, rounded_down, stop_row
from pwlcert.errors import InputError, OutsideTheory
from pwlcert.loops.loop import Loop, model_of, nominal, nominal_only
from pwlcert.loops.scope import Scope, scope_of
from pwlcert.plot.data import Panels
from pwlcert.sdp.failure import Failure
from pwlcert.sdp.solvers import SOLVERS
from pwlcert.trusted.algebra import exact
from pwlcert.trusted.algebra.exact import Floats
from pwlcert.trusted.assembly.model import Signals
from pwlcert.trusted.claims.gain import GainClaim
from pwlcert.trusted.claims.stability import StabilityClaim
from pwlcert.witness import instability
from pwlcert.witness.schedule import time_text
from pwlcert.witness.witness import Witness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Direction = Mapping[str, float] | ArrayLike
_Steps = dict[str, tuple[float | None, float | None]]
_ENERGIES = 8
_TOLERANCE = 0.02


@dataclass(frozen=True, repr=False)
class Region(Displayed):
    """Every initial deviation x with x' `matrix` x <= 1 returns to the operating point.

    x runs over `states`, and delayed signals start at rest. The proved region may be larger than that
    ellipsoid, above all toward the further of two limits; `reach` and `plot` show all of it. `gains` holds
    regional gains for growing input energies. `witness` is set only if the operating point itself is
    unstable.
    """

    loop: Loop
    scope: Scope
    states: tuple[str, ...]
    certificate: Certificate | None = None
    gains: tuple[Gain, ...] = ()
    witness: Witness | None = None
    reason: str = ""
    _direction: Floats | None = field(default=None, compare=False)
    _solver: str = field(default="auto", compare=False)
    _stopped: str | None = None
    _spare: float = field(default=math.inf, compare=False)  # what the analysis left of its time limit

    @property
    def stopped(self) -> str | None:
        """As for a `Bracket`."""
        return self._stopped or self._sought_steps[1]

    @property
    def status(self) -> Status:
        if self.certificate:
            return Status.CERTIFIED
        return Status.UNSTABLE if self.witness else Status.UNDECIDED

    @property
    def matrix(self) -> Floats | None:
        size = len(self.states)
        return (
            exact.floats(proof_of(self.certificate).values["P"][:size, :size]) if self.certificate else None
        )

    @property
    def _steps(self) -> _Steps:
        return self._sought_steps[0]

    @cached_property
    def _sought_steps(self) -> tuple[_Steps, str | None]:
        """Each needs proofs of its own, so they are sought only when the result is told."""
        if self.matrix is None or self._stopped:
            return {}, None
        with clock.limited(self._spare), clock.until_stopped() as stop:
            return admissible.largest_steps(self.loop, self.matrix, self._solver), None
        return {}, stop.cause

    @property
    def _deviations(self) -> dict[str, tuple[float, float]]:
        """How far each watched signal may start from rest, below it and above it."""
        starts = admissible.unit_starts(self.loop, self.states) if self.certificate else {}
        return {name: self._both_ways(x) for name, x in starts.items()}

    def _both_ways(self, direction: Floats) -> tuple[float, float]:
        return -self.reach(-direction), self.reach(direction)

    def reach(self, direction: Direction) -> float:
        """Return the largest multiple of `direction` that lies in the region.

        Parameters
        ----------
        direction : array or mapping
            A deviation of the states, in the order of `states` or by name.

        Returns
        -------
        float
            0 if no region is proved.

        Raises
        ------
        InputError
            If the direction is 0, or does not fit the states.

        Examples
        --------
        >>> import pwlcert
        >>> result = pwlcert.region(pwlcert.Loop({"equations": {"y": "sat(-2*y, -1, 1)/(s - 1)"}}))
        >>> round(result.reach([1]), 1)
        1.0
        """
        x, matrix = _vector(direction, self.states), self.matrix
        if matrix is None or self.certificate is None:
            return 0.0
        inner = float((x @ matrix @ x) ** -0.5)
        return inner * float(region_edge(self.certificate, x[:, None] * inner)[0])

    def plot(self, ax: Panels = None) -> "Figure":
        """Draw the region in a plane, by named signals where possible, and beside it the gain against energy.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If neither a region nor an unstable run was found.

        Examples
        --------
        >>> import pwlcert
        >>> result = pwlcert.region(pwlcert.Loop({"equations": {"y": "sat(-2*y, -1, 1)/(s - 1)"}}))
        >>> result.plot().axes[0].get_xlabel()
        'deviation of y'
        """
        from pwlcert.plot.regions import plot_region

        if self.witness:
            return self.witness.plot(ax)
        if self.matrix is None or self.certificate is None:
            raise InputError(f"{self.loop.name}: no region is proved, so there is nothing to plot")
        return plot_region(
            region_chart(self.certificate, self.scope, self.states, self.matrix, self.gains), ax
        )

    def to_dict(self) -> dict[str, object]:
        """Return the result as plain data.

        Returns
        -------
        dict
            What the command prints with --json.

        Examples
        --------
        >>> import pwlcert
        >>> result = pwlcert.region(pwlcert.Loop({"equations": {"y": "sat(-2*y, -1, 1)/(s - 1)"}}))
        >>> result.to_dict()["states"]
        ['y[1]']
        """
        matrix = self.matrix
        return {
            "system": self.loop.name,
            "status": str(self.status),
            "reason": self.reason,
            "states": list(self.states),
            "matrix": None if matrix is None else matrix.tolist(),
            "reach": None if self._direction is None else self.reach(self._direction),
            "deviations": {name: list(ends) for name, ends in self._deviations.items()},
            "steps": {name: list(steps) for name, steps in self._steps.items()},
            "pulses": {
                name: [asdict(pulse) for pulse in pulses]
                for name, pulses in admissible.pulses(self.loop, self.gains).items()
            },
            "gains": [{"energy": gain.scope.energy} | gain.to_dict() for gain in self.gains],
            "stopped": self.stopped,
            "scope": self.scope.to_dict(),
        }

    def _lines(self) -> tuple[str, dict[str, str]]:
        if not self.certificate:
            return f"{self.status}: no region of attraction is proved", {
                **stop_row(self.stopped),
                "reason": self.reason,
                "scope": str(self.scope),
            }
        rows = stop_row(self.stopped) | self._admitted()
        if self._direction is not None:
            rows["along the direction"] = f"up to {rounded_down(self.reach(self._direction))} times it"
        for gain in self.gains:
            channel = f"from {', '.join(gain.scope.inputs)} to {', '.join(gain.scope.outputs)}"
            energy = "inf" if gain.scope.energy is None else rounded_down(gain.scope.energy)
            rows[f"energy {energy}"] = f"{lines_of(gain).headline} ({channel})"
        return "certified: a region of initial states returns to the operating point", rows | {
            "scope": str(self.scope)
        }

    def _admitted(self) -> dict[str, str]:
        """Tell the region in named signals; states are the last resort."""
        rows, unit = {}, model_of(self.loop).spec.time_unit
        if deviations := self._deviations:
            sizes = ", ".join(f"{name} off by {_span(*ends)}" for name, ends in deviations.items())
            rows["a start with"] = f"{sizes} (each alone, with the states that it does not show at rest)"
        else:
            rows["each state alone"] = ", ".join(
                f"{name} off by {_span(*self._both_ways(axis))}"
                for name, axis in zip(self.states, np.eye(len(self.states)), strict=True)
            )
        for name, steps in self._steps.items():
            proved = " and ".join(f"{step:+g}" for step in steps if step is not None)
            rows[f"a step in {name}"] = (
                f"the largest proved to settle, at the new equilibrium: {proved}"
                if proved
                else "none is proved"
            )
        for name, pulses in admissible.pulses(self.loop, self.gains).items():
            told = " or ".join(f"{each.size:g} for {time_text(each.length, unit, 8)}" for each in pulses)
            rows[f"a pulse in {name}"] = f"up to {told}, either way, is within the proved energy"
        return rows


def _span(low: float, high: float) -> str:
    below, above = rounded_down(-low), rounded_down(high)
    return f"up to {above}" if below == above else f"-{below} to +{above}"


def region(
    loop: Loop,
    inputs: Signals = None,
    outputs: Signals = None,
    *,
    direction: Direction | None = None,
    energies: Sequence[float] | None = None,
    solver: str = "auto",
    progress: Callable[[int, int], None] | None = None,
    time_limit: float | None = None,
) -> Region:
    """Prove a region of attraction and, if the loop has a channel, its gain for limited inputs.

    Parameters
    ----------
    loop : Loop
        The loop to analyse.
    inputs, outputs : str or list of str, optional
        The channel; by default that of the loop's [analysis] table.
    direction : array or mapping, optional
        A direction in the state along which the region should reach as far as possible. By default
        it is made large in all directions, measured in balanced states.
    energies : list of float, optional
        The input energies. By default they rise from one that reaches no limit, until
        no bound is found.
    solver : {"auto", "clarabel", "scs", "dense"}
        As for `l2_gain`.
    progress : callable, optional
        Called with the number of steps done and their total.
    time_limit : float, optional
        As for `l2_gain`.

    Returns
    -------
    Region
        The ellipsoid with its certificate, and a bracket on the gain for each energy.

    Raises
    ------
    InputError
        If a signal, the direction or an energy cannot be used.

    Examples
    --------
    >>> import pwlcert
    >>> result = region(pwlcert.load("cooling", Tt=12), energies=[1])
    >>> print(result.status, result.gains[0].status)
    certified certified
    """
    solver = names.resolve(solver, SOLVERS, "solver")
    form, scope = model_of(loop).analysed((), ()), scope_of(loop, regional=True)
    loop, scope = nominal(loop), replace(scope, approximations=scope.approximations + nominal_only(loop))
    vector = None if direction is None else _vector(direction, form.states)
    defaults = model_of(loop).spec.analysis
    wanted = (
        inputs
        or outputs
        or energies
        or (loop.inputs and defaults.output and (defaults.input or len(loop.inputs) == 1))
    )
    channel = model_of(loop).channel(inputs, outputs) if wanted else None
    gains = _gains(loop, channel, energies, solver) if channel else iter(())
    counted = _counted(gains, _ENERGIES if energies is None else len(energies), progress)
    unproved = Region(loop, scope, form.states, _solver=solver)
    return clock.within(time_limit, clock.ANALYSIS, partial(_best_region, unproved, vector, solver, counted))


def _best_region(result: Region, vector: Floats | None, solver: str, gains: Iterator[Gain]) -> Region:
    """Add the proof to an empty result and then the gains, which are worked out as they are taken."""
    with clock.until_stopped() as stop:
        result = _with_proof(result, vector, solver)
        for gain in gains if result.certificate else ():
            ordered = sorted([*result.gains, gain], key=lambda each: each.scope.energy or np.inf)
            result = replace(result, gains=tuple(ordered))
            if gain.stopped:
                raise clock.Stopped
    if stop.cause and result.certificate is None:
        result = replace(result, reason="no certificate was found before the analysis stopped")
    return replace(result, _stopped=stop.cause, _spare=clock.remaining())


def _with_proof(result: Region, vector: Floats | None, solver: str) -> Region:
    loop = result.loop
    if witness := instability.from_regimes(loop, model_of(loop).analysed((), ()), small_only=True):
        return replace(result, witness=witness, reason=witness.description)
    proof = regional(loop, StabilityClaim(regional=True), solver, direction=vector)
    if isinstance(proof, Failure) and vector is not None:  # any region reaches some way along it
        proof = regional(loop, StabilityClaim(regional=True), solver)
    if isinstance(proof, Failure):
        return replace(result, reason=str(proof))
    return replace(result, certificate=widened(proof, vector), _direction=vector)


def _counted(
    gains: Iterator[Gain], total: int, progress: Callable[[int, int], None] | None
) -> Iterator[Gain]:
    for count, gain in enumerate(gains, 1):
        if progress:
            progress(count, total)
        yield gain


def _gains(
    loop: Loop, channel: tuple[tuple[str, ...], ...], energies: Sequence[float] | None, solver: str
) -> Iterator[Gain]:
    inputs, outputs = channel
    overall = GlobalBound(loop, inputs, outputs, solver=solver)

    def at(energy: float) -> Gain:
        scope = validate_options(loop, inputs, outputs, "auto", _TOLERANCE, energy, solver)
        if not scope.regional:
            return l2_gain(loop, inputs, outputs, energy=energy, solver=solver)
        return best_bracket(
            loop, "gain", scope, None, partial(regional_gain, overall, scope, True, _TOLERANCE, QUICK)
        )

    if energies is not None:
        yield from map(at, energies)
        return
    try:
        energy = linear_energy(loop, GainClaim(channel[0], channel[1], regional=True)) / 6
    except (OutsideTheory, BadlyScaled):
        energy = 1.0
    first = at(float(f"{energy:.2g}"))
    yield first
    # Go up until a bound is lost, or down until one is found.
    factor, tries = (3.0, _ENERGIES - 1) if first.certificate else (0.1, 3)
    for _ in range(tries):
        energy *= factor
        gain = at(float(f"{energy:.2g}"))
        yield gain
        if gain.status is not first.status:
            return


def _vector(direction: Direction, states: Sequence[str]) -> Floats:
    if isinstance(direction, Mapping):
        given = {names.resolve(name, states, "state"): value for name, value in direction.items()}
        direction = [given.get(name, 0.0) for name in states]
    vector = np.asarray(direction, dtype=float)
    if vector.shape != (len(states),) or not vector.any() or not np.isfinite(vector).all():
        raise InputError(f"a direction needs a number for each of {', '.join(states)}, not all zero")
    return vector
