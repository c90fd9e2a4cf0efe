"""Calling a conic solver: Clarabel directly, for speed, and any solver through cvxpy."""

import warnings
from dataclasses import dataclass
from enum import Enum

import numpy as np
import scipy.sparse

from pwlcert.certify.program import packing
from pwlcert.model.exact import Floats

SOLVERS = ("clarabel", "scs")


class Outcome(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True)
class Conic:
    """Minimise cost' x such that A x + b holds `signs` entries >= 0 and then packed PSD matrices."""

    cost: Floats
    A: scipy.sparse.csc_matrix
    b: Floats
    signs: int
    sizes: list[int]


def solve(problem: Conic, solver: str) -> tuple[Outcome, Floats | None]:
    """Return what the solver reports, and its last point, which may be usable even after a failure."""
    if not (np.isfinite(problem.A.data).all() and np.isfinite(problem.b).all()):
        return Outcome.FAILED, None
    outcome, point = _clarabel(problem) if solver == "clarabel" else through_cvxpy(problem, solver)
    usable = outcome is not Outcome.INFEASIBLE and point is not None and np.isfinite(point).all()
    return outcome, point if usable else None


_OUTCOMES = dict.fromkeys(("Solved", "AlmostSolved", "optimal", "optimal_inaccurate"), Outcome.SOLVED)
_OUTCOMES |= dict.fromkeys(
    ("PrimalInfeasible", "AlmostPrimalInfeasible", "infeasible", "infeasible_inaccurate"), Outcome.INFEASIBLE
)


def _clarabel(problem: Conic) -> tuple[Outcome, Floats | None]:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.equilibrate_enable = False
    settings.max_threads = 1  # keeps results reproducible, and parallel sweeps from oversubscribing
    settings.max_iter = 80
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-6
    cones = [clarabel.NonnegativeConeT(problem.signs), *map(clarabel.PSDTriangleConeT, problem.sizes)]
    nothing = scipy.sparse.csc_matrix((len(problem.cost),) * 2)
    try:
        solution = clarabel.DefaultSolver(nothing, problem.cost, -problem.A, problem.b, cones, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # how Rust reports a failed factorisation
            raise
        return Outcome.FAILED, None
    return _OUTCOMES.get(str(solution.status), Outcome.FAILED), np.array(solution.x)


def through_cvxpy(problem: Conic, solver: str) -> tuple[Outcome, Floats | None]:
    """State the LMIs in cvxpy and solve them with the named solver."""
    import cvxpy as cp

    x = cp.Variable(len(problem.cost))
    A, first = problem.A.tocsr(), problem.signs
    constraints = [A[:first] @ x + problem.b[:first] >= 0]
    for size in problem.sizes:
        rows, columns, weights = packing(size)
        index = np.zeros((size, size), dtype=int)
        index[rows, columns] = index[columns, rows] = np.arange(len(rows))
        flat = index.ravel()
        entries = cp.multiply(1 / weights[flat], A[first + flat] @ x + problem.b[first + flat])
        constraints.append(cp.reshape(entries, (size, size), order="C") >> 0)
        first += len(rows)
    stated = cp.Problem(cp.Minimize(problem.cost @ x), constraints)
    options = {"eps": 1e-7, "max_iters": 20_000} if solver == "scs" else {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stated.solve(solver=solver.upper(), **options)
    except cp.SolverError:
        return Outcome.FAILED, None
    return _OUTCOMES.get(stated.status, Outcome.FAILED), x.value
