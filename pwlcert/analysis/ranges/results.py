"""Results over ranges: those of one point, with the worst values and the parts that are proved."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pwlcert.analysis.ranges.explorer import Explorer, Values, number_words, values_words
from pwlcert.analysis.ranges.parts import share_of
from pwlcert.analysis.results import Bracket, Gain, Peak, Recovery, Stability
from pwlcert.display import lines_of, stop_row
from pwlcert.errors import InputError
from pwlcert.loops.uncertain import Box, box_words, ranges_of
from pwlcert.plot.data import Panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHOD = "parameter-dependent"
_SHOWN = 4  # of the proved parts


@dataclass(frozen=True)
class Coverage:
    """`parameters` are the values behind the witness, and `refused` some at which there is no loop."""

    box: Box
    parameters: Values | None = None
    proved: list[Box] = field(default_factory=list)
    refused: tuple[Values, str] | None = None

    def to_dict(self) -> dict[str, object]:
        refused = self.refused and {"parameters": self.refused[0], "reason": self.refused[1]}
        parts = [{name: list(ends) for name, ends in ranges_of(part).items()} for part in self.proved]
        return {"parameters": self.parameters, "proved_parts": parts, "refused": refused}

    def around(self, rows: dict[str, str]) -> dict[str, str]:
        """Return a result's rows, with those on the ranges ahead of its scope."""
        added = {}
        if self.parameters:
            options = " ".join(f"--set {name}={number_words(v)}" for name, v in self.parameters.items())
            added["worst at"] = f"{values_words(self.parameters)}; to reproduce it, {options}"
        if self.refused:
            added["refused"] = f"at {values_words(self.refused[0])}: {self.refused[1]}"
        if self.proved and self.proved != [self.box]:
            added["proved for"] = self._parts()
        return {label: text for label, text in rows.items() if label != "scope"} | added | rows

    def _parts(self) -> str:
        largest = sorted(self.proved, key=lambda part: -share_of(part, self.box))[:_SHOWN]
        lines = [box_words(part) for part in self.proved if part in largest]
        if len(self.proved) > _SHOWN:
            lines.append(f"and {len(self.proved) - _SHOWN} smaller parts, which --json lists")
        share = sum(share_of(part, self.box) for part in self.proved)
        return "\n".join([*lines, f"in all {min(100 * share, 99.9):.3g} % of the box"])


def first_refusal(explorers: Iterable[Explorer]) -> tuple[Values, str] | None:
    for explorer in explorers:
        for position, error in explorer.refused.items():
            return explorer.values(position), str(error)
    return None


def require_a_loop(explorer: Explorer) -> None:
    if not explorer.grid() and (refusal := first_refusal([explorer])):
        raise InputError(
            f"no value that was tried of {box_words(explorer.box)} gives a valid loop; "
            f"at {values_words(refusal[0])}: {refusal[1]}"
        )


@dataclass(frozen=True, repr=False)
class RangedBracket(Bracket):
    """A bracket on the worst case. The witness is for the loop at `parameters`."""

    _coverage: Coverage = field(kw_only=True)

    @property
    def parameters(self) -> Values | None:
        return self._coverage.parameters

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | self._coverage.to_dict()

    def _lines(self) -> tuple[str, dict[str, str]]:
        headline, rows = super()._lines()
        return headline, self._coverage.around(rows)


class RangedGain(RangedBracket, Gain):
    pass


class RangedPeak(RangedBracket, Peak):
    pass


class RangedRecovery(RangedBracket, Recovery):
    pass


@dataclass(frozen=True, repr=False)
class RangedStability(Stability):
    """The verdict on every loop in the ranges. The witness is for the one at `parameters`."""

    _coverage: Coverage = field(kw_only=True)

    @property
    def parameters(self) -> Values | None:
        return self._coverage.parameters

    def to_dict(self) -> dict[str, object]:
        return super().to_dict() | self._coverage.to_dict()

    def plot(self, ax: Panels = None) -> "Figure":
        if self.witness is None:
            raise InputError("over ranges, only an unstable run can be drawn; for level sets, use --set")
        return self.witness.plot(ax)

    def _lines(self) -> tuple[str, dict[str, str]]:
        loop = self.witness.loop if self.witness else self.loop  # whose signals tell the run's start
        headline, rows = lines_of(
            Stability(loop, self.scope, self.certificate, self.witness, self.method, self.reason)
        )
        return headline, self._coverage.around(stop_row(self.stopped) | rows)
