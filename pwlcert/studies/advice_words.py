"""An advice in words, which keep what is proved apart from what the searches suggest."""

import decimal
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pwlcert.analysis.ranges.explorer import values_words
from pwlcert.analysis.results import Bracket, Stability, Status
from pwlcert.loops.loop import model_of
from pwlcert.loops.schemes import pid_blocks
from pwlcert.loops.scope import amplitude_words
from pwlcert.loops.uncertain import box_words
from pwlcert.studies.findings import Findings
from pwlcert.studies.recoveries import NEAR
from pwlcert.studies.robustness import Robustness
from pwlcert.studies.rules import is_tracking_time
from pwlcert.studies.ties import SEARCH_ERROR


@dataclass(frozen=True)
class Wording:
    found: Findings
    brackets: Mapping[float | None, Bracket]
    stability: Stability
    robustness: Robustness

    @property
    def headline(self) -> str:
        found = self.found
        if found.knob is None:
            return "no T_t to choose: the loop has no tracking time, so it is judged as it stands"
        if found.stopped and found.value is None:
            return "no advice: the search stopped before it had found a usable value"
        if found.stopped and found.near is None:
            return f"no advice yet: of the values tried so far, {self.setting(found.value)} is best"
        if found.value is None or found.near is None:
            values = list(found.curve)
            return f"no advice: the recovery is unbounded for every {self._stretch(values[0], values[-1])}"
        if self._flat:
            return f"{self.setting(found.value)} will do: at these amplitudes its value hardly matters"
        headline = f"use {self.setting(found.value)}"
        if self._needs_new_keys:
            headline = f"with back-calculation, {headline}"
        if found.near[0] < found.near[1]:
            headline += f"; {found.near[0]:.4g} to {found.near[1]:.4g}{self._unit} is nearly as good"
        if self._better_scheme:
            return f"{headline}; or change to {self._better_scheme}, which recovers better"
        if self._present_scheme in found.schemes.keys() - {"back-calculation"} and self._good_as_it_is:
            return f"keep {self._present_scheme}, which recovers as well as any; {headline}"
        return headline

    @property
    def rows(self) -> dict[str, str]:
        found = self.found
        if not found.scope.outputs:  # it stopped while the amplitudes were chosen
            return {}
        outputs, origin = ", ".join(found.scope.outputs), ""
        if found.chose_amplitudes:
            origin = "; picked from the limits, so give your own with --amplitude"
        groups = {
            "amplitudes": [f"{amplitude_words(found.scope.amplitudes)} of the operating value{origin}"],
            "judged by": [
                f"the recovery: the worst integral of the squared deviation of {outputs}, "
                "once these inputs rest again"
            ],
            "uncertain": self._uncertain(),
            "warning": self._warnings(),
            "proved": self._proved(),
            "not proved": self._open(),
            "suggested": self._suggested(),
            "rules": [
                f"{label}, {value:.4g}{self._unit}: {self._against_advised(recovery)}"
                for label, (value, recovery) in found.rules.items()
            ],
            "schemes": [self._ranked(k, *each) for k, each in enumerate(found.schemes.items(), 1)],
            "note": self.notes,
            "scope": [str((self.robustness.worst or self._advised).scope)],
        }
        return {label: "\n".join(lines) for label, lines in groups.items() if lines}

    @property
    def proved_worse(self) -> list[float]:
        """The values at which a replayed input exceeds the bound of the advised one."""
        upper = self._advised.upper or math.inf
        return [value for value, trial in self.found.curve.items() if trial.worst.value > upper]

    @property
    def notes(self) -> list[str]:
        found, notes = self.found, []
        if found.knob is None:
            example = (
                "write a PI or PID controller as a pid block, or name its tracking time Tt in [parameters]"
            )
            others = ", ".join(found.given.parameters)
            return [
                f"to have T_t chosen, {example}",
                *([f"--param chooses any of {others}"] if others else []),
            ]
        if found.value is None and found.stopped:
            return []
        if found.value is None:
            return ["try smaller amplitudes or another --range, and see `pwlcert stability`"]
        values = list(found.curve)
        if self._flat:
            notes.append("the inputs may not hold the actuator on a limit for long; try larger amplitudes")
        elif found.near and (ends := [each for each in found.near if each in (values[0], values[-1])]):
            notes.append(f"the search ends at {self.setting(ends[0])}; values beyond it may be as good")
        if self._needs_new_keys and not self._good_as_it_is:
            keys = f'antiwindup = "back-calculation" and tracking = {found.value:.4g}'
            notes.append(f"to take this setting, write {keys} in the pid block")
        if resting := [name for name in found.given.inputs if name not in found.scope.amplitudes]:
            notes.append(f"left at rest, for want of an amplitude: {', '.join(resting)}")
        return notes

    def setting(self, value: float | None) -> str:
        return "as it stands" if value is None else f"{self.found.parameter} = {value:.4g}{self._unit}"

    def role(self, value: float | None) -> str:
        """Return the word for one of the bracketed values."""
        advised, knob = self.found.value, self.found.knob
        if value is None or advised is None or knob is None:
            return ""
        if value == advised:
            return "advised"
        below, above = ("fast", "slow") if is_tracking_time(knob.loop, knob.range.name) else ("low", "high")
        return below if value < advised else above

    @property
    def _advised(self) -> Bracket:
        return self.brackets[self.found.value]

    @property
    def _unit(self) -> str:
        knob, unit = self.found.knob, model_of(self.found.given).spec.time_unit
        return f" {unit}" if unit and knob and is_tracking_time(knob.loop, knob.range.name) else ""

    @property
    def _flat(self) -> bool:
        values = list(self.found.curve)
        return len(values) > 1 and self.found.near == (values[0], values[-1])

    @property
    def _present_scheme(self) -> str | None:
        schemes = {block.antiwindup for block in pid_blocks(self.found.given).values()}
        return schemes.pop() if len(schemes) == 1 else None

    @property
    def _needs_new_keys(self) -> bool:
        """Whether the advised setting is one of a scheme that the loop does not have yet."""
        return bool(self.found.schemes) and self._present_scheme != "back-calculation"

    @property
    def _better_scheme(self) -> str | None:
        """The best scheme, if it clearly beats both back-calculation and the loop as it stands."""
        schemes = self.found.schemes
        better = [name for name in schemes if schemes[name] * (1 + NEAR) < self._advised.lower]
        if not better or schemes[better[0]] * (1 + NEAR) >= self.found.present.worst.value:
            return None
        return better[0]

    @property
    def _good_as_it_is(self) -> bool:
        return self.found.present.worst.value <= min(self.found.schemes.values()) * (1 + NEAR)

    def _stretch(self, low: float, high: float) -> str:
        if low == high:
            return self.setting(low)
        return f"{self.found.parameter} from {low:.4g} to {high:.4g}{self._unit}"

    def _at(self, value: float | None) -> str:
        return "as it stands" if value is None else f"at {self.setting(value)} ({self.role(value)})"

    @property
    def _in_ranges(self) -> str:
        return ", over the uncertain ranges" if self.found.box else ""

    @property
    def _recovery(self) -> str:
        return "the nominal recovery" if self.found.box else "the recovery"

    def _uncertain(self) -> list[str]:
        worst = self.robustness.worst
        if worst is None:
            return []
        size = "unbounded" if math.isinf(worst.lower) else f"at least {_below(worst.lower)}"
        if worst.upper is not None:
            size += f" and proved at most {_figure(worst.upper, decimal.ROUND_UP)}"
        values = values_words(worst.parameters or {})
        return [
            box_words(self.found.box),
            f"{self._at(self.found.value)} the worst recovery is {size}, with {values}",
            "every other recovery here is at the nominal values only",
        ]

    def _throughout(self, status: Status) -> list[str]:
        """Return what is known of stability over the recommended range, if its verdict is `status`."""
        verdict, near = self.robustness.throughout, self.found.near
        if verdict is None or near is None or verdict.status is not status:
            return []
        every = f"for every {self._stretch(*near)}"
        if status is Status.CERTIFIED:
            return [f"{every} the loop is globally stable{self._in_ranges}"]
        if status is Status.UNSTABLE:
            return [f"the loop is not globally stable {every}: {verdict.reason}"]
        return [f"global stability {every} is open: {verdict.reason}"]

    def _proved(self) -> list[str]:
        advised, lines = self.found.value, []
        if self.stability.status is Status.CERTIFIED:
            lines.append(f"{self._at(advised)} the loop is globally stable{self._in_ranges}")
        lines += self._throughout(Status.CERTIFIED)
        for value, bracket in self.brackets.items():
            if bracket.upper is not None:
                span = f"{_below(bracket.lower)} to {_figure(bracket.upper, decimal.ROUND_UP)}"
                lines.append(f"{self._at(value)} {self._recovery} is {span}")
        if advised is not None and self.proved_worse:
            sides = (
                [v for v in self.proved_worse if v < advised],
                [v for v in self.proved_worse if v > advised],
            )
            worse = " and ".join(self._listed(side) for side in sides if side)
            lines.append(f"worse than the advised value, where tried: {worse}")
        return lines

    def _listed(self, values: Sequence[float]) -> str:
        """Name values as a stretch, unless another that was tried lies between them."""
        if all(each in values for each in self.found.curve if values[0] <= each <= values[-1]):
            return self._stretch(values[0], values[-1])
        return f"{self.found.parameter} = {', '.join(f'{value:.4g}' for value in values)}{self._unit}"

    def _warnings(self) -> list[str]:
        lines = self._throughout(Status.UNSTABLE)
        if self.stability.status is Status.UNSTABLE:
            lines.append(
                f"{self._at(self.found.value)} the loop is not globally stable: {self.stability.reason}"
            )
        for value, bracket in self.brackets.items():
            if bracket.status is Status.UNBOUNDED:
                lines.append(f"{self._at(value)} the recovery is unbounded: {bracket.reason}")
        if unstable := [value for value, trial in self.found.curve.items() if trial.unstable]:
            where = ", somewhere in the uncertain ranges" if self.found.box else ""
            lines.append(f"the loop is not globally stable for {self._listed(unstable)}{where}")
        return lines

    def _open(self) -> list[str]:
        lines = self._throughout(Status.UNDECIDED)
        if self.stability.status is Status.UNDECIDED:
            why = (
                self.stability.reason
                if self.found.box or self.stability.stopped
                else "no unstable run was found"
            )
            lines.append(f"{self._at(self.found.value)} global stability is open; {why}")
        if (
            self.found.near
            and len(set(self.found.near)) > 1
            and self.stability.status is not Status.CERTIFIED
        ):
            stretch = self._stretch(*self.found.near)
            lines.append(f"global stability for every {stretch}, as it is not proved at the advised value")
        for value, bracket in self.brackets.items():
            if bracket.status is Status.UNDECIDED:
                least = _below(bracket.lower)
                lines.append(f"{self._at(value)} {self._recovery} is at least {least}, with no upper bound")
        return lines

    def _suggested(self) -> list[str]:
        found = self.found
        if found.value is None or found.near is None or found.knob is None:
            return []
        lines = [
            f"the worst inputs found give {_figure(self._advised.lower)} at {self.setting(found.value)}, "
            f"and at most {NEAR * 100:.0f} % more for {self._stretch(*found.near)}"
        ]
        present = self._present_scheme
        if found.knob.range.name in found.given.parameters and present in (None, "back-calculation"):
            present = self.setting(found.given.value(found.knob.range.name))
        lines.append(f"as it stands, with {present}: {self._against_advised(found.present.worst.value)}")
        return lines

    def _ranked(self, place: int, scheme: str, recovery: float) -> str:
        if scheme == "back-calculation":
            return f"{place}. {scheme}, {self.setting(self.found.value)}: recovery {_figure(recovery)}"
        return f"{place}. {scheme}: {self._against_advised(recovery)}"

    def _against_advised(self, recovery: float) -> str:
        advised = self._advised
        if math.isinf(recovery):
            return "the recovery is unbounded"
        if math.isinf(advised.lower) or not advised.lower:
            return f"recovery {_figure(recovery)}"
        ratio = recovery / advised.lower
        if 1 - 3 * SEARCH_ERROR <= ratio <= 1 + SEARCH_ERROR:  # the advised value was searched hardest
            return f"recovery {_figure(recovery)}, as good"
        change = f"{abs(ratio - 1) * 100:.0f} % {'more' if ratio > 1 else 'less'}"
        proved = " (proved worse)" if recovery > (advised.upper or math.inf) else ""
        return (
            f"recovery {_figure(recovery)}, {f'{ratio:.3g} times as much' if ratio >= 2 else change}{proved}"
        )


def _below(bound: float) -> str:
    return _figure(bound, decimal.ROUND_FLOOR)


def _figure(bound: float, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """Write a recovery with four digits; a bound is rounded so that it is still one."""
    return f"{float(decimal.Context(prec=4, rounding=rounding).create_decimal(str(bound))):.6g}"
