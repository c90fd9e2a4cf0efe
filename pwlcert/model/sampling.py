"""Zero-order-hold discretisation of the continuous part of a sampled loop.

The only inexact quantity is Psi(t), the integral of exp(A t). It is computed in interval
arithmetic and rounded to 60 bits. With Phi = I + Psi A and Gamma = Psi B, integrators and static
gains survive the rounding exactly.
"""

from collections.abc import Sequence

import numpy as np
from flint import arb_mat, ctx, fmpq

from pwlcert.errors import InputError
from pwlcert.model import exact
from pwlcert.model.exact import ZERO, Exact
from pwlcert.model.realise import LinearBlock, Tap

BITS = 60


def sample(blocks: Sequence[LinearBlock], dt: fmpq) -> LinearBlock:
    """Return one discrete block for continuous blocks, which may feed each other."""
    outputs = [signal for block in blocks for signal in block.outputs]
    states = [state for block in blocks for state in block.states]
    held = list(dict.fromkeys(tap for block in blocks for tap in block.taps if tap[0] not in outputs))
    column = {tap: k for k, tap in enumerate([*((signal, ZERO) for signal in outputs), *held])}
    n, p = len(states), len(outputs)
    A, B = exact.zeros(n, n), exact.zeros(n, len(column))
    C, D = exact.zeros(p, n), exact.zeros(p, len(column))
    x = y = slice(0, 0)
    for block in blocks:
        x, y = slice(x.stop, x.stop + len(block.states)), slice(y.stop, y.stop + len(block.outputs))
        A[x, x], C[y, x] = block.A, block.C
        for k, tap in enumerate(block.taps):
            if tap not in column:
                raise InputError(
                    f"a dead time delays the continuous signal {tap[0]} on its way to {block.outputs[0]}, "
                    "which a zero-order hold cannot capture exactly; move it to the plant's input, "
                    "or put hold(...) around the signal if it is sampled there"
                )
            B[x, column[tap]] += block.B[:, k]
            D[y, column[tap]] += block.D[:, k]
    try:
        solved = exact.solve(exact.eye(p) - D[:, :p], np.hstack([C, D[:, p:]]))
    except ZeroDivisionError:
        raise InputError("the continuous equations form an ill-posed algebraic loop") from None
    closed = np.hstack([A, B[:, p:]]) + exact.product(B[:, :p], solved)
    A, B, C, D = closed[:, :n], closed[:, n:], solved[:, :n], solved[:, n:]

    whole = _integral(A, dt)
    taps: list[Tap] = []
    columns = []
    for k, (signal, delay) in enumerate(held):
        drive, early = exact.product(whole, B[:, k : k + 1]), (delay / dt).floor() * dt
        if early != delay:  # the newer sample acts only during the last part of the period
            newer = exact.product(_integral(A, dt - (delay - early)), B[:, k : k + 1])
            taps.append((signal, early))
            columns.append(np.vstack([newer, exact.zeros(p, 1)]).T)
            drive, delay = drive - newer, early + dt
        taps.append((signal, delay))
        columns.append(np.vstack([drive, D[:, k : k + 1]]).T)
    feed = exact.rows(columns, n + p).T
    return LinearBlock(
        states, taps, outputs, exact.eye(n) + exact.product(whole, A), feed[:n], C, feed[n:], "z"
    )


def _integral(A: Exact, time: fmpq) -> Exact:
    n = len(A)
    augmented = np.block([[A, exact.eye(n)], [exact.zeros(n, 2 * n)]]) * time
    result = exact.zeros(n, n)
    with ctx.workprec(320):
        exponential = arb_mat(exact.to_flint(augmented)).exp()
        for i, j in np.ndindex(n, n):
            ball = exponential[i, n + j]
            if not ball.is_finite() or ball.rad() > 2.0**-120 * float(time) or abs(ball) > 1e100:
                raise InputError("dt is far too long or too short for the time constants of the plant")
            if abs(ball) > 2.0**-100 * float(time):
                mantissa, exponent = map(int, ball.mid().man_exp())
                excess = max(0, mantissa.bit_length() - BITS)
                result[i, j] = ((mantissa + (1 << excess >> 1)) >> excess) * fmpq(2) ** (exponent + excess)
    return result
