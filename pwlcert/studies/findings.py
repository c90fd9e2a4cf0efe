"""What the searches behind an advice found."""

from dataclasses import dataclass, field
from functools import cached_property

from pwlcert.loops.loop import Loop
from pwlcert.loops.scope import Scope
from pwlcert.loops.uncertain import Box
from pwlcert.studies.tracking import Knob
from pwlcert.studies.trials import Trial


@dataclass(frozen=True)
class Findings:
    """`present` is the trial of the loop as it was `given`. Without a `knob` there is nothing more."""

    given: Loop
    scope: Scope
    chose_amplitudes: bool
    present: Trial
    knob: Knob | None = None
    curve: dict[float, Trial] = field(default_factory=dict)  # by rising value
    rules: dict[str, tuple[float, float]] = field(default_factory=dict)  # the value and its recovery
    value: float | None = None  # None if no value is usable
    near: tuple[float, float] | None = None
    contrasts: tuple[float, ...] = ()  # a fast and a slow value
    schemes: dict[str, float] = field(default_factory=dict)
    box: Box = field(default_factory=dict)  # the uncertain values, which the searches take as nominal
    stopped: str | None = None  # why the searches ended early

    @property
    def parameter(self) -> str | None:
        return self.knob.range.name if self.knob else None

    @cached_property
    def loop(self) -> Loop:
        """The loop as it is advised, or else as it was given."""
        return self.given if self.knob is None or self.value is None else self.knob.at(self.value)

    @property
    def shown(self) -> dict[float | None, Trial]:
        """The trials to prove and to draw, by value; None stands for the loop as it was given."""
        if self.value is None:
            return {None: self.present}
        return {value: self.curve[value] for value in sorted([self.value, *self.contrasts])}
