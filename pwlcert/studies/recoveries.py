"""The searched recovery over one parameter: a grid, more points where it is least, and a choice.

A search can fall short at one value, which would then pass for the best. So the values share their worst
inputs, and each is judged together with the curve close to it, which also keeps the choice off the edge of a
cliff. The chosen value is then searched thoroughly.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from pwlcert import clock
from pwlcert.analysis.bounded import QUICK, THOROUGH
from pwlcert.errors import InputError
from pwlcert.loops.scope import Scope
from pwlcert.loops.uncertain import Box
from pwlcert.parallel.batches import RunTasks
from pwlcert.studies.ranges import roundest
from pwlcert.studies.ties import SEARCH_ERROR
from pwlcert.studies.tracking import Knob
from pwlcert.studies.trials import Trial, retried, tried
from pwlcert.witness.bounded import Worst

NEAR = 0.1  # a recovery that is this share above the advised one is nearly as good
_CLOSE = 0.015  # of the range; the whole default range spans a factor of 300, and this share 9 %
_GRID, _REFINEMENTS, _WIDENINGS, _SECOND_THOUGHTS = 9, 3, 3, 1
_STARTS = 9  # the nearest values whose worst inputs are tried


class Recoveries:
    """The trials so far, by the parameter's value."""

    def __init__(self, knob: Knob, scope: Scope, run: RunTasks, box: Box | None = None) -> None:
        self.knob, self.scope, self.run, self.box = knob, scope, run, box
        self.trials: dict[float, Trial] = {}
        self.refused: dict[float, InputError] = {}

    @property
    def values(self) -> list[float]:
        """The values that were tried, within the range or the widened one."""
        span = self.knob.range
        known = sorted(self.trials | self.refused)
        return [value for value in known if self.knob.open or span.low <= value <= span.high]

    def explore(self, marks: Iterable[float]) -> None:
        """Search the range. `marks` are values to try as well, such as the rules of thumb."""
        span, slack = self.knob.range, 0.2 / (_GRID - 1)
        inner = [k / (_GRID - 1) for k in range(1, _GRID - 1)]
        grid = [span.low, span.high, *(roundest(span.at(p - slack), span.at(p + slack)) for p in inner)]
        self._add([*grid, *marks])
        if not self.trials:
            raise self.refused[span.low]
        self._share()
        for _ in range(_WIDENINGS):
            self._add(self._beyond_the_end())
        for _ in range(_REFINEMENTS):
            least = min(self.values, key=self._guarded_cost)
            if math.isfinite(self._cost(least)):
                self._add(self._between(least, other) for other in self._neighbours(least))

    def choose(self) -> float | None:
        """Return the value to advise, or None if the loop recovers at none."""
        value = self.choice()
        for _ in range(_SECOND_THOUGHTS + 1):
            if value is None:
                return None
            self._search([value], THOROUGH)
            self._share()
            if self._guarded_cost(value) <= min(map(self._guarded_cost, self.values)) * (1 + NEAR / 2):
                break
            value = self.choice()
        return value if value is not None and math.isfinite(self._cost(value)) else None

    def near(self, value: float) -> tuple[float, float]:
        """Return the stretch around a value that is nearly as good. Its ends are rounded inwards."""
        edges = [(inside, outside) for inside, outside in self._ends(value) if outside is not None]
        self._add(self._between(*edge) for edge in edges if self.distance(*edge) > 2 * self._close)
        ends = []
        for inside, outside in self._ends(value):
            end = inside
            if outside is not None:
                end = self._toward(inside, outside, self._crossing(inside, outside, value))
                end = roundest(*sorted([end, self._toward(end, value, 0.25)]))
            ends.append(end)
        return ends[0], ends[1]

    def distance(self, first: float, second: float) -> float:
        return abs(self._place(first) - self._place(second))

    def _place(self, value: float) -> float:
        return math.log(value) if self.knob.range.log else value

    @property
    def _close(self) -> float:
        return _CLOSE * self.distance(self.knob.range.low, self.knob.range.high)

    def _cost(self, value: float) -> float:
        """Return the searched recovery. An unstable setting counts only if every usable one is."""
        usable = (self.trials[each] for each in self.values if each in self.trials)
        choosy = any(math.isfinite(each.worst.value) and not each.unstable for each in usable)
        trial = self.trials.get(value)
        return math.inf if trial is None or (trial.unstable and choosy) else trial.worst.value

    def _guarded_cost(self, value: float) -> float:
        """Return the highest of the recovery at a value and those interpolated close either side."""
        values, cost = self.values, self._cost(value)
        logs = np.log(
            np.clip([self._cost(each) for each in values], 1e-300, max(min(10 * cost, 1e300), 1e-300))
        )
        sides = self._place(value) + np.array([-self._close, self._close])
        return max(cost, float(np.exp(np.interp(sides, list(map(self._place, values)), logs).max())))

    def choice(self) -> float | None:
        """Of the values that the search cannot tell from the best, return a round one from the middle."""
        costs = {value: self._guarded_cost(value) for value in self.values}
        least = min(costs.values(), default=math.inf)
        if math.isinf(least):
            return None
        equal = [value for value, cost in costs.items() if cost <= least * (1 + 2 * SEARCH_ERROR)]
        off_centre = partial(self.distance, self._toward(equal[0], equal[-1], 0.5))
        room = max(self.distance(equal[0], equal[-1]) / 4, min(map(off_centre, equal)) + self._close / 2)
        central = [value for value in equal if off_centre(value) <= room]
        return min(central, key=lambda value: (_digits(value), off_centre(value)))

    def _add(self, values: Iterable[float]) -> None:
        self._search(
            [each for each in dict.fromkeys(values) if each not in self.trials | self.refused], QUICK
        )

    def _search(self, values: Sequence[float], effort: int) -> None:
        tasks = [
            partial(tried, partial(self.knob.at, v), self.scope, self._starts(v), effort, self.box)
            for v in values
        ]
        self._keep(values, self.run(tasks))

    def _share(self) -> None:
        """Try each value's worst input on the values near it."""
        values = [value for value, trial in self.trials.items() if math.isfinite(trial.worst.value)]
        tasks = [partial(retried, self.trials[each], self.scope, self._starts(each)) for each in values]
        self._keep(values, self.run(tasks))

    def _starts(self, value: float) -> list[Worst]:
        usable = [each for each, trial in self.trials.items() if math.isfinite(trial.worst.value)]
        return [
            self.trials[each].worst for each in sorted(usable, key=partial(self.distance, value))[:_STARTS]
        ]

    def _keep(self, values: Sequence[float], trials: Sequence[Trial | InputError | None]) -> None:
        """Take in a batch, of which a stop may have left some tasks without a result."""
        for value, trial in zip(values, trials, strict=True):
            if isinstance(trial, InputError):
                self.refused[value] = trial
            elif trial and (value not in self.trials or trial.worst.value > self.trials[value].worst.value):
                self.trials[value] = trial
        if any(trial is None for trial in trials):
            raise clock.Stopped

    def _neighbours(self, value: float) -> list[float]:
        values = self.values
        place = values.index(value)
        return values[max(place - 1, 0) : place] + values[place + 1 : place + 2]

    def _beyond_the_end(self) -> list[float]:
        """Return a further value, if the recovery still falls at the end of an open range."""
        values = self.values
        least = min(values, key=self._cost)
        if not self.knob.open or least not in (values[0], values[-1]):
            return []
        further = least / 3 if least == values[0] else least * 3
        inner = min(values, key=partial(self.distance, least**2 / further))
        if self._cost(least) * (1 + SEARCH_ERROR) >= self._cost(inner) or further < (self.knob.loop.dt or 0):
            return []
        return [roundest(further, further * 1.3)]

    def _ends(self, centre: float) -> list[tuple[float, float | None]]:
        """Return, either side of a value, the last that is nearly as good, and the next one."""
        values = self.values
        place, ceiling = values.index(centre), self._cost(centre) * (1 + NEAR)
        ends = []
        for outward in (values[place::-1], values[place:]):
            good = list(itertools.takewhile(lambda value: self._cost(value) <= ceiling, outward))
            ends.append((good[-1], outward[len(good)] if len(good) < len(outward) else None))
        return ends

    def _crossing(self, inside: float, outside: float, centre: float) -> float:
        """Return the share of the way out at which the recovery stops being nearly as good."""
        good, bad = self._cost(inside), self._cost(outside)
        if math.isinf(bad) or not good:
            return 0.0
        return math.log(self._cost(centre) * (1 + NEAR) / good) / math.log(bad / good)

    def _toward(self, first: float, second: float, share: float) -> float:
        return first * (second / first) ** share if self.knob.range.log else first + (second - first) * share

    def _between(self, first: float, second: float) -> float:
        return roundest(*sorted(self._toward(first, second, share) for share in (0.3, 0.7)))


def _digits(value: float) -> int:
    return len(f"{value:e}".partition("e")[0].rstrip("0"))
