"""The papers' equations written out by hand for scipy. They share nothing with pwlcert's model."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import tf2ss


def cooling(Tt=4.0, Ks=0.0, pole=0.017):
    """Return f(x, r, d) -> (x', y) and the number of states. The plant is in observer form."""
    den = np.poly([-0.016, -pole, -1.1])
    (A, B, C1, _), (_, _, C2, _) = (
        tf2ss(k * np.poly(zeros), den) for k, zeros in ((-7.8, [-0.14, -0.036]), (-1.1, [-1.9, -0.14]))
    )
    At, c, b1, b2 = A.T, B[:, 0], C1[0], C2[0]

    def f(x, r, d):
        y = c @ x[:3]
        v = -0.03 * (r - y) + x[3]
        u1 = min(max(v, -0.5), 0.5)
        seen = v + Ks * (v - u1)
        plant = At @ x[:3] + b1 * (u1 + d) + b2 * (0.05 * seen + x[4])
        return [*plant, -0.03 * (r - y) + (u1 - v) / Tt, 0.05 / 30 * seen], y

    return f, 5


def bioreactor(Tt=0.01):
    def f(x, r, d):
        v = 10 * (r - x[0]) + x[2]
        u1 = min(max(v, -1176), 24)
        oxygen = -2400 * x[0] - 5200 * x[1] + 210 * (u1 + d)
        return [oxygen, 15 * (x[3] - 0.02 * v - x[1]), 1200 * (r - x[0]) + (u1 - v) / Tt, -0.24 * v], x[0]

    return f, 4


def step_response(system, size, times):
    f, n = system
    solution = solve_ivp(
        lambda t, x: f(x, size, 0)[0], (0, times[-1]), np.zeros(n), "DOP853", times, rtol=1e-12, atol=1e-13
    )
    return np.array([f(x, size, 0)[1] for x in solution.y.T])


def fopdt_pi(tau, rp, ri, Tt, umax, duration, rtol=1e-7):
    """Return y and the IAE at the end of a unit step, by the method of steps."""

    def control(x):
        v = rp * (1 - x[0]) + x[1]
        return v, min(max(v, -umax), umax)

    def f(t, x, past):
        v, u = control(x)
        return [
            (control(past(t - tau))[1] if past else 0) - x[0],
            ri * (1 - x[0]) + (u - v) / Tt,
            abs(1 - x[0]),
        ]

    x, past = np.zeros(3), None
    for start in np.arange(0, duration - 1e-9, tau):
        piece = solve_ivp(
            f,
            (start, min(start + tau, duration)),
            x,
            args=(past,),
            dense_output=True,
            rtol=rtol,
            atol=rtol / 100,
        )
        x, past = piece.y[:, -1], piece.sol
    return x[0], x[2]
