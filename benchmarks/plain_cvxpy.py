"""The yardstick for the sweep: the same piecewise quadratic problem in plain cvxpy, with no check."""

import json

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.signal import tf2ss


def deadzone_form(Tt):
    """Return A, [Bq Bw] and [Cu; Cz] of the cooling loop."""
    den = np.poly([-0.016, -0.017, -1.1])
    A, B, C1, _ = tf2ss(-7.8 * np.poly([-0.14, -0.036]), den)
    C2 = tf2ss(-1.1 * np.poly([-1.9, -0.14]), den)[2]
    unit = np.eye(7)
    x, (i1, i2, q, w) = unit[:3], unit[3:]
    y = B[:, 0] @ x
    v = 0.03 * y + i1
    plant = A.T @ x + np.outer(C1, v - q + w) + np.outer(C2, 0.05 * v + i2)
    motion = np.vstack([plant, 0.03 * y - q / Tt, 0.05 / 30 * v])
    return motion[:, :5], motion[:, 5:], np.array([v, y])[:, :5]


def bound(Tt):
    A, B, C = deadzone_form(Tt)
    C = C / [[1], [100]]
    reach = np.linalg.cholesky(solve_continuous_lyapunov(A, -B @ B.T))
    values, vectors = np.linalg.eigh(reach.T @ solve_continuous_lyapunov(A.T, -C.T @ C) @ reach)
    T = reach @ vectors / values**0.25
    A, B, C = np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T

    unit = np.eye(8)
    x, q, w, rate = unit[:5], unit[5:6], unit[6:7], unit[7:]
    motion = A @ x + B @ unit[5:7]
    u, z, u_rate = C[:1] @ x, C[1:] @ x, C[:1] @ motion
    P, signed, free, squared = (
        cp.Variable((6, 6), symmetric=True),
        cp.Variable(2, nonneg=True),
        cp.Variable(2),
        cp.Variable(),
    )
    sector = q.T @ (u - q)
    M = (
        2 * np.vstack([x, q]).T @ P @ np.vstack([motion, rate])
        + z.T @ z
        - squared * (w.T @ w)
        + signed[0] * sector
    )
    M += free[0] * (q.T @ (u_rate - rate)) + free[1] * (rate.T @ (u_rate - rate))
    V = P - signed[1] * sector[:6, :6]
    cp.Problem(cp.Minimize(squared), [M + M.T << 0, V + V.T >> 0]).solve(solver=cp.CLARABEL)
    return 100 * float(np.sqrt(squared.value))


if __name__ == "__main__":
    print(json.dumps([bound(Tt) for Tt in np.geomspace(0.5, 8, 50)]))
