"""Seeded random loops with saturation, for the tests and the benchmarks."""

import numpy as np

import pwlcert


def random_loop(seed, states=None, saturations=None):
    """Return a stable plant whose feedback is limited, and whose unsaturated loop is stable too.

    Half of the loops have asymmetric limits, and in a third the input feeds the limits directly.
    Nothing is selected by whether it can be certified.
    """
    random = np.random.default_rng(seed)
    n, m = states or int(random.integers(2, 7)), saturations or int(random.integers(1, 4))
    while True:
        A = random.standard_normal((n, n)) / np.sqrt(n)
        A -= (np.linalg.eigvals(A).real.max() + random.uniform(0.1, 0.8)) * np.eye(n)
        B, C = random.standard_normal((n, m + 1)), random.standard_normal((m + 1, n)) / np.sqrt(n)
        C[:m] *= random.uniform(0.3, 1.5) / np.sqrt(m)
        if np.linalg.eigvals(A + B[:, :m] @ C[:m]).real.max() < -0.05:
            break
    D = np.zeros((m + 1, m + 1))
    D[:m, m] = random.standard_normal(m) * (random.random() < 1 / 3)
    high = random.uniform(0.5, 2, m).round(2)
    low = -high if random.random() < 0.5 else -random.uniform(0.1, 5, m).round(2)
    block = {"type": "state-space", "A": A.round(4), "B": B.round(4), "C": C.round(4), "D": D.round(4)}
    block |= {"inputs": [*(f"u{k}" for k in range(m)), "w"], "outputs": [*(f"v{k}" for k in range(m)), "y"]}
    equations = {f"u{k}": f"sat(v{k}, {low[k]}, {high[k]})" for k in range(m)}
    tables = {
        "inputs": ["w"],
        "equations": equations,
        "blocks": {"plant": block},
        "analysis": {"output": "y"},
    }
    return pwlcert.Loop(tables, f"random-{seed}")
