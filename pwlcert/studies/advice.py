"""The answer to "which tracking time, and which scheme?"."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pwlcert.analysis.results import Bracket, Stability, Status
from pwlcert.certificates.certificate import Certificate
from pwlcert.display import Displayed, finite, stop_row
from pwlcert.errors import InputError
from pwlcert.loops.loop import Loop
from pwlcert.plot.data import Panels
from pwlcert.studies.advice_chart import advice_chart
from pwlcert.studies.advice_words import Wording
from pwlcert.studies.findings import Findings
from pwlcert.studies.robustness import Robustness

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Advice(Displayed):
    """A value for a parameter, with what is proved of it and what the searches suggest.

    `loop` has the advised value, and `stability` is its verdict. `brackets` holds the recovery at that value
    and at a fast and a slow one. Where no value is advised, they speak of the loop as it was given, and
    the one key of `brackets` is None. With uncertain parameters, `stability` covers their ranges, `brackets`
    holds at their nominal values, and `recovery` is the worst case. `stopped` is as for a `Bracket`.
    """

    loop: Loop
    brackets: dict[float | None, Bracket]
    stability: Stability
    _findings: Findings = field(compare=False)
    _workers: int | None = field(compare=False)
    _robustness: Robustness = field(compare=False)
    stopped: str | None = None
    _spare: float = field(default=math.inf, compare=False)  # of the time limit, for the figure's gains

    @property
    def parameter(self) -> str | None:
        return self._findings.parameter

    @property
    def value(self) -> float | None:
        """The advised value, or None if the loop has no parameter to choose or recovers at no value."""
        return self._findings.value

    @property
    def range(self) -> tuple[float, float] | None:
        """The values whose searched recovery is at most 10 % above that of the advised one."""
        return self._findings.near

    @property
    def amplitudes(self) -> dict[str, tuple[float, float]]:
        return dict(self._findings.scope.amplitudes)

    @property
    def curve(self) -> dict[float, float]:
        """The searched recovery at each value that was tried."""
        return {value: trial.worst.value for value, trial in self._findings.curve.items()}

    @property
    def rules(self) -> dict[str, tuple[float, float]]:
        """Each rule of thumb's value and searched recovery."""
        return dict(self._findings.rules)

    @property
    def schemes(self) -> dict[str, float]:
        """For a pid block, the searched recovery under each anti-windup scheme, the best first."""
        return dict(self._findings.schemes)

    @property
    def range_stability(self) -> Stability | None:
        """The verdict for every value in `range`; None without one, or unless `stability` is certified."""
        return self._robustness.throughout

    @property
    def recovery(self) -> Bracket:
        """The recovery at the advised value, for the worst of any uncertain parameters."""
        return self._robustness.worst or self.brackets[self.value]

    @property
    def certificate(self) -> Certificate | None:
        """The proof of `recovery`. If uncertain parameters leave none, the widest proof of stability."""
        if self.recovery.certificate or not self._findings.box:
            return self.recovery.certificate
        return (self.range_stability and self.range_stability.certificate) or self.stability.certificate

    @property
    def status(self) -> Status:
        """That of the recovery at the advised value."""
        return self.recovery.status

    def plot(self, ax: Panels = None) -> "Figure":
        """Draw the recovery and the L2 gain against the parameter, and the worst-case responses.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Where to draw the recovery and, on a second, the gain; by default everything in a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If the search stopped before it had anything to compare.

        Examples
        --------
        >>> import pwlcert
        >>> loop = Loop({"inputs": ["d"], "equations": {"y": "(sat(-y, -1, 1) + d)/(s + 1)"}})
        >>> pwlcert.advise(loop, outputs="y", workers=1).plot().axes[0].get_ylabel()
        'input/amplitude'
        """
        from pwlcert.plot.advice import plot_advice

        if self._findings.stopped and len(self.curve) < 2:
            raise InputError("the search stopped before it had anything to compare")
        chart = advice_chart(self._findings, self.brackets, self._wording, self._workers, self._spare)
        return plot_advice(chart, ax)

    def to_dict(self) -> dict[str, object]:
        """Return the result as plain data.

        Returns
        -------
        dict
            What the command prints with --json.

        Examples
        --------
        >>> import pwlcert
        >>> loop = Loop({"inputs": ["d"], "equations": {"y": "(sat(-y, -1, 1) + d)/(s + 1)"}})
        >>> pwlcert.advise(loop, outputs="y", workers=1).to_dict()["amplitudes"]
        {'d': [-3.0, 3.0]}
        """
        advised, worst = self.recovery, self._robustness.worst
        return {
            "system": self.loop.name,
            "parameter": self.parameter,
            "value": self.value,
            "range": self.range and list(self.range),
            "amplitudes": {name: list(ends) for name, ends in self.amplitudes.items()},
            "status": str(self.status),
            "lower": finite(advised.lower),
            "upper": advised.upper,
            "present": finite(self._findings.present.worst.value),
            "brackets": [{"value": value} | each.to_dict() for value, each in self.brackets.items()],
            "proved_worse": self._wording.proved_worse,
            "stability": self.stability.to_dict(),
            "range_stability": self.range_stability and self.range_stability.to_dict(),
            "parameters": worst and worst.parameters,
            "curve": [{"value": value, "recovery": finite(found)} for value, found in self.curve.items()],
            "rules": {
                label: {"value": finite(value), "recovery": finite(found)}
                for label, (value, found) in self.rules.items()
            },
            "schemes": [{"scheme": name, "recovery": finite(found)} for name, found in self.schemes.items()],
            "notes": self._wording.notes,
            "stopped": self.stopped,
            "scope": advised.scope.to_dict(),
        }

    @property
    def _wording(self) -> Wording:
        return Wording(self._findings, self.brackets, self.stability, self._robustness)

    def _lines(self) -> tuple[str, dict[str, str]]:
        return self._wording.headline, stop_row(self.stopped) | self._wording.rows
