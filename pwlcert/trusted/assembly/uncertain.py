"""A netlist in which uncertain parameters act only through gains, dead times and limits.

Each equation with such parameters is rewritten with the same transfer function, for all their values. Its
states may then be more than the loop at one point has. That loop is a part of this one, as its realisation
is minimal; so it is stable if this one is, and from rest it has the same signals.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from itertools import count
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly, fmpq_poly, fmpz

from pwlcert.errors import InputError
from pwlcert.trusted.algebra.exact import ONE, ZERO
from pwlcert.trusted.algebra.extent import Extent
from pwlcert.trusted.algebra.polynomials import UNIT, VARIABLE
from pwlcert.trusted.algebra.ratios import Ratio
from pwlcert.trusted.algebra.transfer import Transfer
from pwlcert.trusted.algebra.varying import Symbols, Varying
from pwlcert.trusted.assembly.netlist import Limit, Netlist
from pwlcert.trusted.assembly.timing import unmarked
from pwlcert.trusted.elements.element import Element
from pwlcert.trusted.language.values import CONSTANT, Combination

_NOTHING = Combination({})


class Kind(Enum):
    """What kind of gain it is, of which only a size is known."""

    STATIC = "a gain that may vary"
    FINITE = "a weighted sum of the latest samples; the size bounds the sum of the weights' sizes"
    DYNAMIC = "a stable linear system"


class Gain(NamedTuple):
    """`output` is `factor` times `source`: at all times if `continuous`, and otherwise at the samples.

    With a `size`, all that is known is that the gain is no larger, and `factor` is a typical value.
    """

    output: str
    factor: Ratio
    source: str
    continuous: bool = False
    size: Ratio | None = None
    kind: Kind = Kind.STATIC


@dataclass(kw_only=True)
class UncertainNetlist(Netlist):
    """In the taps, a number stands for an uncertain dead time.

    In continuous time that is one of the `stand_ins`, which are at most the true ones. Under sampling it is
    dt/p for one of the `primes`, so that it can be told from the rest in any sum of dead times.
    """

    symbols: Symbols
    extent: Extent
    gains: list[Gain] = field(default_factory=list)
    stand_ins: dict[Ratio, fmpq] = field(default_factory=dict)
    primes: dict[Ratio, int] = field(default_factory=dict)
    limits: dict[int, dict[int, Ratio]] = field(default_factory=dict)  # of a wire, by their side
    must_be_held: set[str] = field(default_factory=set)  # as it varies whether they are read between samples
    delayed: set[str] = field(default_factory=set)  # the signals that leave an uncertain dead time
    numbers: set[str] = field(default_factory=lambda: {CONSTANT})  # signals that stand for numbers

    def define(self, signal: str, formula: Combination, continuous: bool = False) -> None:
        if signal not in self.evaluator.signals and self._is_number(formula):
            self.numbers.add(signal)
        certain = {name: t for name, t in formula.terms.items() if not isinstance(t, Varying)}
        varying = {name: t for name, t in formula.terms.items() if isinstance(t, Varying)}
        between = bool(varying and self.evaluator.dt) and self._reads_between(certain, varying, continuous)
        total = Combination(certain)
        for (delay, ratio, variable), source in _grouped(varying).items():
            total += self._through(source, delay, ratio, variable, between)
        super().define(signal, total, continuous or between)

    def _is_number(self, formula: Combination) -> bool:
        return self.numbers.issuperset(map(unmarked, formula.terms))

    def _element(self, element: Element, u: Combination, tests: Sequence[Combination] = ()) -> Combination:
        """At a single point min(K, 1) is a number, whose dead time makes no equation continuous."""
        if self.evaluator.dt and all(map(self._is_number, (u, *tests))):
            raise InputError("under sampling, min, max, abs or a limit acts on numbers alone")
        return super()._element(element, u, tests)

    def _reads_between(
        self, certain: dict[str, Transfer], varying: dict[str, Varying], continuous: bool
    ) -> bool:
        """Whether to take an equation as continuous.

        It may be so for some values only, as its uncertain terms may vanish or lose their poles. That makes
        no difference if the signals that it then reads are held. A dead time on a constant does not count.
        """
        variables = {t.variable for t in (*certain.values(), *varying.values())}
        always = continuous or any(_is_dynamic(name, t) for name, t in certain.items())
        delayed = any(any(t.terms) for t in varying.values())
        if "z" in variables and any(h.constant() is None for t in varying.values() for h in t.terms):
            raise InputError("an uncertain dead time meets z in one formula; give each an equation")
        if any(t.variable == "z" for t in certain.values()) or not (always or delayed or "s" in variables):
            return False
        if "z" in variables:
            self.must_be_held.update(certain, varying)
            return False
        if not always and not any(self._lasts(t) for name, t in varying.items() if name != CONSTANT):
            self.must_be_held.update(certain, (name for name, t in varying.items() if _may_be_static(t)))
        return True

    def _lasts(self, transfer: Varying) -> bool:
        """Whether a term has a pole or a dead time all over the box."""
        if len(transfer.terms) != 1 or _may_be_static(transfer):
            return False
        (ratio,) = transfer.terms.values()
        return any(map(self.extent.sign, self.symbols.powers(ratio.top)))

    def deadzone(self, u: Combination, low: Limit, high: Limit, actuator: bool = False) -> Combination:
        ends = {side: self._level(limit) for side, limit in ((-1, low), (1, high)) if limit is not None}
        levels = {side: level for side, level in ends.items() if level is not None}
        if len(levels) < len(ends) or not any(isinstance(limit, Combination) for limit in (low, high)):
            return super().deadzone(u, low, high, actuator)
        result = super().deadzone(u, -ONE, ONE, actuator)
        self.limits[len(self.wires) - 1] = levels
        return result

    def has_distinct_delays(self) -> bool:
        """Whether each number that stands for a dead time can be told from every other dead time."""
        others = (block for block in self.blocks if self.delayed.isdisjoint(block.outputs))
        certain = {delay for block in others for _, delay in block.taps}
        if dt := self.evaluator.dt:
            return all((delay / dt).q % prime for delay in certain for prime in self.primes.values())
        return len(set(self.stand_ins.values()) - certain) == len(self.stand_ins)

    def true_delay(self, lag: fmpq) -> Ratio:
        """Return what a sum of dead times in a tap stands for, under sampling."""
        dt, total = self.evaluator.dt or ONE, self.symbols.zero.like(lag)
        for delay, prime in self.primes.items():
            scaled = lag / dt * prime
            times = int(scaled.p) * pow(int(scaled.q), -1, prime) % prime
            total += (delay - delay.like(dt / prime)) * delay.like(times)
        return total

    def unmodelled(self, u: Combination, size: Transfer) -> Combination:
        factor = self.symbols.lifted(size).static()
        assert factor is not None
        return self._added(Gain(self.fresh(), factor, self.name(u), size=factor, kind=Kind.DYNAMIC))

    def bounded(self, source: Combination, size: fmpq, kind: Kind = Kind.STATIC) -> Combination:
        """Return a signal through a gain of which only a size is known."""
        if not (size and source.terms):
            return _NOTHING
        zero = self.symbols.zero
        return self._added(Gain(self.fresh(), zero, self.name(source), size=zero.like(size), kind=kind))

    def times(self, source: Combination, factor: Ratio, continuous: bool = False) -> Combination:
        if not (factor and source.terms):
            return _NOTHING
        size, factor = factor.split()
        if factor.constant() is None:
            source = self._added(Gain(self.fresh(), factor, self.name(source, continuous), continuous))
        return source * Transfer.gain(size)

    def _added(self, gain: Gain) -> Combination:
        self.gains.append(gain)
        return Combination.of(gain.output)

    def _level(self, limit: fmpq | Combination) -> Ratio | None:
        """Return a limit that is no signal."""
        if isinstance(limit, fmpq):
            return self.symbols.zero.like(limit)
        return (
            self.symbols.lifted(limit.terms[CONSTANT]).static() if list(limit.terms) == [CONSTANT] else None
        )

    def _through(
        self, source: Combination, delay: Ratio, ratio: Ratio, variable: str, between: bool
    ) -> Combination:
        """Return a plain sum of signals through a dead time and a ratio, by certain transfer functions.

        Under sampling the gains come before the dead time, where a held signal is still held.
        """
        poles, uncertain_poles, top = _separated(self.symbols, ratio)
        sampled, never = self.evaluator.dt is not None, self.symbols.zero
        if not sampled:
            source, delay = self._delayed(source, delay), never

        def weighted(signal: Combination, lag: Ratio, top: list[Ratio], bottom: fmpq_poly) -> Combination:
            terms = (
                self._delayed(self.times(signal, factor, between), lag) * _transfer(part, bottom, variable)
                for factor, part in _by_factor(top).items()
            )
            return sum(terms, _NOTHING)

        whole, remainder = _divided(top, uncertain_poles)
        result = weighted(source, delay, whole, poles)
        if any(remainder):
            name, chain = self.fresh(), VARIABLE ** len(uncertain_poles)
            inner = Combination.of(name)
            fed_back = weighted(inner, never, uncertain_poles, chain)
            super().define(name, weighted(source, delay, remainder, chain) - fed_back)
            result += inner * _transfer(UNIT, poles, variable)
        return result

    def _delayed(self, source: Combination, delay: Ratio) -> Combination:
        certain = delay.constant()
        if certain is not None and (not certain or self.evaluator.dt):
            return source * Transfer.gain(1, certain)
        signal = self.fresh()
        super().define(signal, source * Transfer.gain(1, certain or self._stand_in(delay)))
        if certain is None:
            self.delayed.add(signal)
        return Combination.of(signal)

    def _stand_in(self, delay: Ratio) -> fmpq:
        least = self.extent.shortest(delay)
        if dt := self.evaluator.dt:
            above = max(self.primes.values(), default=2**61)
            return dt / self.primes.setdefault(delay, next(p for p in count(above + 1) if fmpz(p).is_prime()))
        return self.stand_ins.setdefault(delay, least * (1 - fmpq(len(self.stand_ins) + 1, 2**20 + 7)))


def _is_dynamic(signal: str, transfer: Transfer) -> bool:
    """Whether a certain term has a pole, or a dead time on something other than the constant."""
    if signal == CONSTANT:
        return len(transfer.denominator) > 1 or transfer.poles.degree() > 0
    return transfer.constant() is None


def _may_be_static(transfer: Varying) -> bool:
    """Whether a term could be a number other than 0: its undelayed part has as many zeros as poles."""
    direct = transfer.terms.get(transfer.symbols.zero)
    return direct is not None and direct.top.degrees()[-1] >= direct.bottom.degrees()[-1]


def _by_factor(top: list[Ratio]) -> dict[Ratio, fmpq_poly]:
    """Write a polynomial with uncertain coefficients as a sum of certain ones, each times a factor."""
    parts: defaultdict[Ratio, fmpq_poly] = defaultdict(fmpq_poly)
    for power, coefficient in enumerate(top):
        if coefficient:
            size, factor = coefficient.split()
            parts[factor] += VARIABLE**power * size
    return parts


def _grouped(terms: dict[str, Varying]) -> dict[tuple[Ratio, Ratio, str], Combination]:
    """Sum the signals that pass the same dead time and, but for a number, the same ratio."""
    groups: dict[tuple[Ratio, Ratio, str], Combination] = {}
    for name, transfer in terms.items():
        for delay, ratio in transfer.terms.items():
            size, shared = ratio.split()
            key = delay, shared, transfer.variable
            groups[key] = groups.get(key, _NOTHING) + Combination({name: Transfer.gain(size)})
    return groups


def _separated(symbols: Symbols, ratio: Ratio) -> tuple[fmpq_poly, list[Ratio], list[Ratio]]:
    """Write a ratio as top/(P U), where P is certain and U is monic. Return P, the rest of U, and top."""
    certain = symbols.ring.constant(1)
    for factor, power in ratio.bottom.factor()[1]:
        if not any(factor.degrees()[:-1]):
            certain *= factor**power
    *lower, leading = symbols.powers(ratio.bottom / certain)
    symbols.divisors.append(leading)

    def over_leading(polynomials: list[fmpq_mpoly]) -> list[Ratio]:
        return [Ratio.of(each, leading) for each in polynomials]

    poles = fmpq_poly([Ratio.of(each).constant() or ZERO for each in symbols.powers(certain)])
    return poles, over_leading(lower), over_leading(symbols.powers(ratio.top))


def _divided(top: list[Ratio], lower: list[Ratio]) -> tuple[list[Ratio], list[Ratio]]:
    """Divide by the monic polynomial with these lower coefficients; return quotient and remainder."""
    rest, order = list(top), len(lower)
    for k in reversed(range(order, len(rest))):
        for j, coefficient in enumerate(lower):
            rest[k - order + j] -= rest[k] * coefficient
    return rest[order:], rest[:order]


def _transfer(top: fmpq_poly, bottom: fmpq_poly, variable: str) -> Transfer:
    common = top.gcd(bottom) * bottom.leading_coefficient()
    return Transfer({ZERO: top // common}, {ZERO: bottom // common}, variable, UNIT)
