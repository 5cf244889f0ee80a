"""Ipopt, PIQP and HiGHS on one sparse program."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import highspy
import numpy as np
import piqp
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array = NDArray[np.float64]
Run = Callable[[float], tuple[Array, float]]

MOST_SECONDS = 60.0


@dataclass
class Nlp:
    """One sparse program. A constraint keeps its two sides, by which its violation is scaled."""

    cost: Any = 0
    variables: list[Any] = field(default_factory=list)
    bounds: list[Array] = field(default_factory=list)
    sides: list[tuple[Any, Any, Any]] = field(default_factory=list)

    def variable(
        self, rows: int, columns: int, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, start: ArrayLike = 0
    ) -> Any:
        symbols = ca.SX.sym("x", rows, columns)
        self.variables.append(ca.vec(symbols))
        each = [np.broadcast_to(np.asarray(it, dtype=float), (rows, columns)).ravel("F") for it in (low, high, start)]
        self.bounds.append(np.array(each))
        return symbols

    def equal(self, left: Any, right: Any) -> None:
        self.sides.append((ca.vec(left), ca.vec(right + ca.SX.zeros(left.shape)), 0))

    def at_most(self, left: Any, right: Any) -> None:
        self.sides.append((ca.vec(left), ca.vec(right + ca.SX.zeros(left.shape)), -np.inf))

    def between(self, low: Array, middle: Any, high: Array) -> None:
        self.sides.append((middle, ca.SX(high), low - high))

    def parts(self) -> tuple[Any, Any, Any, Array]:
        """The variables, the left sides, the right sides, and the lower limits of left less right."""
        left, right = (ca.vertcat(ca.SX(0, 1), *(side[at] for side in self.sides)) for at in (0, 1))
        low = [np.full(side[0].numel(), side[2], dtype=float) for side in self.sides]
        return ca.vertcat(*self.variables), left, right, np.concatenate([np.zeros(0), *low])

    def judge(self, point: Array) -> tuple[float, float]:
        """The objective, and the violation as Consort defines it, of the point moved within its bounds."""
        x, left, right, row_low = self.parts()
        low, high, _ = np.hstack(self.bounds)
        cost, a, b = (
            it.full().ravel() for it in ca.Function("f", [x], [self.cost, left, right])(point.clip(low, high))
        )
        excess = np.maximum(a - b, row_low - (a - b)) / np.maximum(1, np.maximum(abs(a), abs(b)))
        return float(cost[0]), float(excess.max(initial=0))

    def solvers(self) -> dict[str, Run]:
        """Those that take this kind of program."""
        x, left, right, _ = self.parts()
        runs = {"Ipopt": self.ipopt()}
        if ca.is_linear(left - right, x) and ca.is_quadratic(self.cost, x):
            program = Quadratic(self)
            runs |= {"PIQP": program.piqp} | ({} if program.curvature.count_nonzero() else {"HiGHS": program.highs})
        return runs

    def ipopt(self) -> Run:
        x, left, right, row_low = self.parts()
        low, high, start = np.hstack(self.bounds)

        def run(tolerance: float) -> tuple[Array, float]:
            options = {
                "ipopt": {"tol": tolerance, "print_level": 0, "sb": "yes", "max_wall_time": MOST_SECONDS},
                "print_time": False,
            }
            solver = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": self.cost, "g": left - right}, options)
            began = time.perf_counter()
            point = solver(x0=start, lbx=low, ubx=high, lbg=row_low, ubg=0)["x"]
            return point.full().ravel(), time.perf_counter() - began

        return run


class Quadratic:
    """A quadratic program as matrices. Its fixed variables are left out, which PIQP would not do by itself."""

    def __init__(self, nlp: Nlp) -> None:
        x, left, right, row_low = nlp.parts()
        low, high, _ = np.hstack(nlp.bounds)
        self.is_free, self.origin = low < high, np.where(low < high, 0, low)
        terms = [*ca.hessian(nlp.cost, x), ca.jacobian(left - right, x), left - right]
        curvature, slope, rows, offset = ca.Function("f", [x], terms)(self.origin)
        self.curvature = sparse.csc_matrix(curvature.sparse())[:, self.is_free][self.is_free]
        self.slope, self.rows = slope.full().ravel()[self.is_free], sparse.csr_matrix(rows.sparse())[:, self.is_free]
        self.bounds = low[self.is_free], high[self.is_free]
        self.limits = row_low - offset.full().ravel(), -offset.full().ravel()

    def point(self, free: ArrayLike) -> Array:
        point = self.origin.copy()
        point[self.is_free] = free
        return point

    def piqp(self, tolerance: float) -> tuple[Array, float]:
        solver, (low, high) = piqp.SparseSolver(), self.limits
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        equations = self.rows[low == high].tocsc(), low[low == high]
        ranges = self.rows[low < high].tocsc(), low[low < high], high[low < high]
        began = time.perf_counter()
        solver.setup(self.curvature, self.slope, *equations, *ranges, *self.bounds)
        solver.solve()
        return self.point(solver.result.x), time.perf_counter() - began

    def highs(self, _tolerance: float) -> tuple[Array, float]:
        solver, rows = highspy.Highs(), self.rows  # type: ignore[no-untyped-call, unused-ignore]
        solver.setOptionValue("output_flag", False)
        solver.addCols(len(self.slope), self.slope, *self.bounds, 0, [], [], [])
        solver.addRows(rows.shape[0], *self.limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        began = time.perf_counter()
        solver.run()
        seconds = time.perf_counter() - began
        return self.point(solver.getSolution().col_value), seconds
