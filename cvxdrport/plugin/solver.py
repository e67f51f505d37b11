"""The adapter between CVXPY and the engine."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

import cvxpy.settings as keys
import numpy as np
import scipy.sparse as sp
from cvxpy import constraints as cones
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from cvxdrport._compat.workarounds import NotPickled, solver_that_cvxpy_asks_for
from cvxdrport._memory import require_memory
from cvxdrport._threads import SERIAL_ORDER, with_few_threads
from cvxdrport.presolve.driver import Report, SolveCache, solve_program
from cvxdrport.presolve.program import Program
from cvxdrport.solver.progress import Budget
from cvxdrport.solver.settings import Settings
from cvxdrport.solver.terms.semidefinite import triangle

NAME = "DRADMM"
# The name under which `method` gets past `Problem.solve`.
METHOD_OPTION = "dradmm_method"
# From 1.9 CVXPY packs and unpacks PSD constraints itself, and takes certificates as duals.
PACKS_PSD = hasattr(cones, "SvecPSD")
# Twice the peak measured for (2.3) with DRADMM at 1,000 assets, since other solvers need more.
BYTES_PER_ENTRY = 400.0
CITATION = """@misc{chen2022distributionally,
  author={Chen, Jingnan and Sun, Lei and Zhang, Ning},
  title={Distributionally Robust Portfolio Selection with Transaction Costs},
  howpublished={Yokohama Publishers},
  year={2022}
}"""


class RefusedError(SolverError, ValueError):
    """DRADMM cannot take this problem or these options. Another solver may."""


class TooLargeError(SolverError, MemoryError):
    """The problem would not fit in memory with DRADMM. With another solver it may."""


@contextmanager
def _as_solver_errors() -> Iterator[None]:
    """CVXPY goes on to the next solver only after a `SolverError`."""
    try:
        yield
    except (ValueError, MemoryError) as error:
        kind = TooLargeError if isinstance(error, MemoryError) else RefusedError
        raise kind(str(error)).with_traceback(error.__traceback__) from None


def is_dradmm(solver: Any) -> bool:
    """Whether this value of the argument `solver` chooses DRADMM."""
    return isinstance(solver, DRADMM) or str(solver).upper() == NAME


def require_sdp_memory(entries: int) -> None:
    """Refuse PSD constraints with more entries than CVXPY can compile here."""
    require_memory(
        BYTES_PER_ENTRY * entries,
        f"An SDP whose matrices have {entries:,} entries",
        "For (2.3), these forms are the same model without the matrices: RobustPortfolio.solve(), "
        "its to_cvxpy(form='socp'), and the atom worst_case_utility.",
    )


def _require_supported(needed: Collection[type], has_integers: bool) -> None:
    """Raise if the problem has integer variables, or needs a cone that the engine lacks."""
    if has_integers:
        raise ValueError(
            "The solver DRADMM cannot solve this problem, because it needs integer variables. They "
            "come from boolean=True, integer=True or FiniteSet. Use a mixed-integer solver such as "
            "'SCIP', or RobustPortfolio's max_positions and min_position for limits on positions."
        )
    for kinds, name, sources in (
        ({cones.ExpCone}, "an exponential cone", "log, exp, entropy, Kelly's criterion or EVaR"),
        (
            {cones.PowCone3D, cones.PowConeND},
            "a power cone",
            "RLVaR, or power, pnorm and geo_mean with approx=False",
        ),
    ):
        if not kinds.isdisjoint(needed):
            raise ValueError(
                f"The solver DRADMM cannot solve this problem, because it needs {name}. That comes "
                f"from terms such as {sources}. Use solver='CLARABEL' for it."
            )


class DRADMM(ConicSolver):
    """The solver, for ``problem.solve(solver="DRADMM")`` or ``solver=DRADMM()``.

    It takes zero, non-negative, second-order and PSD cones and a quadratic objective, and is
    fastest on SDP (2.3) and the atoms. Its options are `method`, `eps`, `max_iters`, `time_limit`
    and `polish`, and for ``method="paper"`` also `sigma`, `tau` and `adaptive`. SCS's and
    Clarabel's names for the tolerance and the limits are accepted too.

    What it cannot take raises a `cvxpy.SolverError`, so that `solver_path` goes on to the next
    solver. For bad options or data that is also a `ValueError`, and for size a `MemoryError`.
    """

    MIP_CAPABLE = False
    REQUIRES_CONSTR = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [
        *ConicSolver.SUPPORTED_CONSTRAINTS,
        cones.SOC,
        cones.SvecPSD if PACKS_PSD else cones.PSD,
    ]
    if PACKS_PSD:
        from cvxpy.utilities.psd_utils import TriangleKind as _TriangleKind

        PSD_TRIANGLE_KIND = _TriangleKind.LOWER
        PSD_SQRT2_SCALING = True

    def __eq__(self, other: object) -> bool:
        """CVXPY compiles a problem again unless `solver` equals that of the last solve.

        A subclass may solve differently, and so may each of its objects that has attributes.
        """
        if isinstance(other, str):
            return type(self) is DRADMM and other == NAME and self._is_plain()
        if not isinstance(other, DRADMM):
            return NotImplemented
        return self is other or (
            type(self) is type(other) and self._is_plain() and other._is_plain()
        )

    def __hash__(self) -> int:
        return hash(NAME)

    def _is_plain(self) -> bool:
        """Whether it has no attribute but the one that CVXPY gives to every solver."""
        state = object.__getstate__(self)
        return isinstance(state, dict) and state.keys() == {"problem"}

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """From CVXPY 1.9: the only call that sees the problem before it is compiled."""
        constraints = getattr(getattr(problem_form, "_problem", None), "constraints", ())
        entries = sum(each.size for each in constraints if isinstance(each, cones.PSD))
        try:
            with _as_solver_errors():
                require_sdp_memory(entries)
                if not (able := super().can_solve(problem_form)):
                    _require_supported(problem_form.cones(), problem_form.is_mixed_integer())
        except SolverError:
            if is_dradmm(solver_that_cvxpy_asks_for()):
                raise
            return False
        return able

    def apply(self, problem: Any) -> Any:
        """Some cones and integer variables appear only once CVXPY has compiled the problem."""
        with _as_solver_errors():
            _require_supported(set(map(type, problem.constraints)), problem.is_mixed_integer())
        return super().apply(problem)

    def cite(self, data: Any) -> str:
        return CITATION

    @staticmethod
    def psd_format_mat(constr: Any) -> Any:
        """Up to CVXPY 1.8: the map from a matrix to its symmetric part, packed."""
        layout = triangle(constr.expr.shape[0])
        rows = layout.position.ravel()
        return sp.csc_matrix((1 / layout.scale[rows], (rows, np.arange(rows.size))))

    @_as_solver_errors()
    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> Report:
        options = dict(solver_opts or {})
        options.pop("use_quad_obj", None)
        if METHOD_OPTION in options:
            options["method"] = options.pop(METHOD_OPTION)
        settings = Settings.from_options(options)
        budget, dims = Budget(settings, verbose), data[self.DIMS]
        program = Program.from_conic(
            data.get(keys.P), data[keys.C], data[keys.A], data[keys.B],
            dims.zero, dims.nonneg, dims.soc, dims.psd,
        )  # fmt: skip
        # Taken out of the cache while in use, so that an interrupted solve leaves nothing stale.
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.pop(NAME, None)
        cached = (
            earlier if warm_start and isinstance(earlier, NotPickled) else NotPickled(SolveCache())
        )
        order = min(program.q.size, max([0, *dims.soc, *dims.psd]))
        solve = partial(solve_program, program, settings, budget, cached.value)
        report = with_few_threads(order, max(order, SERIAL_ORDER), solve)
        cache[NAME] = cached
        return report

    def invert(self, solution: Report, inverse_data: Any) -> Solution:
        times = solution.stats["times"]
        attributes = {
            keys.SETUP_TIME: times["setup"],
            keys.SOLVE_TIME: sum(times.values()),
            keys.NUM_ITERS: solution.iterations,
            keys.EXTRA_STATS: solution.stats,
        }
        duals = {} if solution.y is None else self._duals(solution.y, inverse_data)
        if solution.x is None:
            certificate = [duals] if PACKS_PSD else []
            return failure_solution(solution.status, attributes, *certificate)
        value = solution.objective + inverse_data[keys.OFFSET]
        primal = {inverse_data[self.VAR_ID]: solution.x}
        return Solution(solution.status, value, primal, duals, attributes)

    def _duals(self, y: Any, inverse_data: Any) -> dict[int, Any]:
        duals, start = {}, 0
        for constraint in inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]:
            layout = triangle(constraint.shape[0]) if type(constraint) is cones.PSD else None
            size = constraint.size if layout is None else layout.size
            part, start = y[start : start + size], start + size
            if layout is not None:
                duals[constraint.id] = layout.unpack(part).ravel()
            else:
                duals[constraint.id] = part.item() if size == 1 else part
        return duals
