"""Estimate the true L2 gain of a two-state loop by dynamic programming, beside pwlcert's bracket.

The loop is examples/loops/lag.toml from r to e, written out again here so that the estimate shares
nothing with pwlcert. The gain is the least g for which the value

    V(x) = the most of the integral of e^2 - g^2 r^2, from the state x on,

is 0 at rest. V is found on a grid by policy iteration, a value iteration that solves for each policy's
value at once; g is then raised to that policy's own ratio, until it stops rising.

Interpolation stirs the state at no cost, so a grid's figure is only an estimate, which improves as the
grid is refined. The finest grid's policy is also run on the exact loop, which gives a ratio below the gain.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

K, TAU, KP, TI, LOW, HIGH = 1.5, 10.0, 2.5, 8.0, -0.5, 1.0
LOOP = Path(__file__).parent.parent / "examples" / "loops" / "lag.toml"
KEPT = 1 - 1e-7  # of the value at each step, so that every policy has one

# r reaches v directly, so choosing r is choosing v; with v held, the loop is linear.
BEYOND = np.geomspace(0.01, 60, 56)
REQUESTS = np.concatenate([LOW - BEYOND[::-1], np.linspace(LOW, HIGH, 13), HIGH + BEYOND])


def advance(y, integral, v, tracking, step):
    """Hold v for one step; return the next state, and the integrals of e^2 and r^2 by Simpson's rule."""
    u = np.clip(v, LOW, HIGH)
    settled = v + TI * (u - v) / tracking
    gained = spent = 0.0
    for time, weight in ((0, step / 6), (step / 2, 4 * step / 6), (step, step / 6)):
        y_now = K * u + (y - K * u) * np.exp(-time / TAU)
        integral_now = settled + (integral - settled) * np.exp(-time / TI)
        e = (v - integral_now) / KP
        gained, spent = gained + weight * e**2, spent + weight * (e + y_now) ** 2
    return y_now, integral_now, gained, spent


class Grid:
    """Nodes over every y that the limits allow, and over the integral, where they thin out away from 0."""

    def __init__(self, count):
        self.y = K * np.linspace(LOW, HIGH, count + 1)
        self.integral = 2 * np.sinh(np.linspace(-3, 3, 2 * count + 1))
        self.nodes = [axis.ravel() for axis in np.meshgrid(self.y, self.integral, indexing="ij")]
        # Within a few nodes of rest the stirring alone moves e. A toll on time makes it pointless to stay.
        self.toll = 3 * (self.y[1] - self.y[0]) ** 2
        self.rest = int(np.argmin(np.hypot(*self.nodes)))

    def interpolation(self, y, integral):
        """Return the matrix that takes values on the nodes to values at these points."""
        (i, a), (j, b) = _cells(self.y, y.ravel()), _cells(self.integral, integral.ravel())
        width = len(self.integral)
        columns = (i * width + j)[:, None] + np.array([0, 1, width, width + 1], dtype=np.int32)
        weights = np.column_stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b])
        rows = np.arange(0, weights.size + 1, 4, dtype=np.int32)
        shape = (len(i), len(self.nodes[0]))
        return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), rows), shape=shape)


def _cells(axis, points):
    index = np.clip(np.searchsorted(axis, points) - 1, 0, len(axis) - 2).astype(np.int32)
    return index, np.clip((points - axis[index]) / (axis[index + 1] - axis[index]), 0, 1)


class Problem:
    """Every request from every node of a grid, held for one step."""

    def __init__(self, grid, tracking, step):
        starts = (axis[:, None] for axis in grid.nodes)
        y, integral, self.gained, self.spent = advance(*starts, REQUESTS, tracking, step)
        self.moves, self.rest, self.toll = KEPT * grid.interpolation(y, integral), grid.rest, step * grid.toll

    def iterate(self, gain, value):
        """Return the next value, and the mean e^2 and r^2 of a step under its policy, from rest."""
        count = len(value)
        worth = self.gained - gain**2 * self.spent + (self.moves @ value).reshape(count, -1)
        chosen = np.arange(count) * len(REQUESTS) + worth.argmax(axis=1)
        factors = splu((scipy.sparse.eye_array(count) - self.moves[chosen]).tocsc())
        gained, spent = factors.solve(self.gained.flat[chosen]), factors.solve(self.spent.flat[chosen])
        value = gained - gain**2 * spent
        return value - value[self.rest], (1 - KEPT) * gained[self.rest], (1 - KEPT) * spent[self.rest]

    def solve(self, gain, value):
        """Return the grid's gain and its value, from a `gain` below it and a guess at the value."""
        for _ in range(25):
            earlier, (value, gained, spent) = value, self.iterate(gain, value)
            gain = max(gain, np.sqrt(max(gained, 0) / (spent + self.toll)))
            if np.abs(value - earlier).max() < 1e-4 * np.abs(value).max():
                break
        return np.sqrt(gained / spent), value


def followed(grid, tracking, step, gain, value, duration=1500):
    """Return the ratio of e to r on the exact loop under a value's policy, once its start has passed."""
    y, integral, steps = K * HIGH, HIGH, []  # far from rest, where the grid is too coarse to lead away
    for _ in range(round(duration / step)):
        ys, integrals, gained, spent = advance(y, integral, REQUESTS, tracking, step)
        best = np.argmax(gained - gain**2 * spent + grid.interpolation(ys, integrals) @ value)
        y, integral = ys[best], integrals[best]
        steps.append((y, gained[best], spent[best]))
    y, gained, spent = np.array(steps[len(steps) // 3 :]).T
    rises = np.flatnonzero((y[:-1] < y.mean()) & (y[1:] >= y.mean()))
    whole = slice(rises[0], rises[-1]) if len(rises) > 1 else slice(None)
    return np.sqrt(gained[whole].sum() / spent[whole].sum())


def estimates(tracking, counts):
    """Return the gain on each grid, and the ratio of the last grid's policy."""
    gains, grid, value = [], None, None
    for count in counts:
        coarser, grid, step = grid, Grid(count), 12 / count
        guess = coarser.interpolation(*grid.nodes) @ value if coarser else np.zeros(len(grid.nodes[0]))
        problem = Problem(grid, tracking, step)
        gain, value = problem.solve(0.9 * gains[-1] if gains else 1.05, guess)
        gains.append(gain)
    for _ in range(6):  # at the gain itself, coming to rest is as good as moving on
        value = problem.iterate(0.975 * gain, value)[0]
    return gains, followed(grid, tracking, step, 0.975 * gain, value)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--alone", action="store_true", help="leave out pwlcert's bracket")
    alone, counts = parser.parse_args().alone, (24, 48, 96)
    print("| T_t |", *(f"grid of {count} |" for count in counts), "policy | lower | upper |")
    print("|---" * (len(counts) + 4) + "|")
    for tracking in (0.3, 2, 8, 30):
        gains, reached = estimates(tracking, counts)
        row = [*gains, reached]
        if not alone:
            import pwlcert

            bracket = pwlcert.l2_gain(pwlcert.load(LOOP, Tt=tracking), "r", "e")
            row += [bracket.lower, bracket.upper or np.inf]
        print(f"| {tracking} |", *(f"{entry:.4f} |" for entry in row), flush=True)


if __name__ == "__main__":
    main()
