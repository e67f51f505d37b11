"""The log that `verbose=True` prints."""

import sys
import time
from collections.abc import Sequence

from cvxdrport._version import __version__
from cvxdrport.solver.engine_problem import Problem
from cvxdrport.solver.outcome import Outcome
from cvxdrport.solver.settings import Settings

RULE = "-" * 82
# For consoles that lack these signs. Any others that they lack are printed as escapes.
SPELT_OUT = str.maketrans({"Σ": "Sigma", "μ": "mu", "−": "-", "×": "x"})


class Log:
    """Prints a header, a row for each measured point, and where the time went."""

    def __init__(self, started: float) -> None:
        self.started, self._has_reason = started, False

    def header(self, settings: Settings, method: str, problem: Problem, *lines: str) -> None:
        cones = sum(cone.lengths.size for _, cone in problem.cones)
        limit = "none" if settings.time_limit == float("inf") else f"{settings.time_limit:g}s"
        self._print(
            RULE,
            f"DRADMM v{__version__} - ADMM for distributionally robust portfolios".center(
                len(RULE)
            ),
            RULE,
            *lines,
            f"method:   {method}; variables: {problem.n}, linear rows: "
            f"{problem.separable.size - problem.n}, cones: {cones}, "
            f"utilities and norms: {len(problem.moments)}",
            f"settings: eps: {settings.eps:.1e}, max_iters: {settings.max_iters}, "
            f"time_limit: {limit}, polish: {settings.polish}",
            RULE,
            "  iter | stage          |  pri res |  dua res |      gap |    objective | time (s)",
            RULE,
        )

    def row(self, iteration: int, stage: str, residuals: Sequence[float], objective: float) -> None:
        errors = " | ".join(f"{residual:8.2e}" for residual in residuals)
        elapsed = time.perf_counter() - self.started
        self._print(f"{iteration:6d} | {stage:14} | {errors} | {objective:12.5e} | {elapsed:8.2e}")

    def slow_path(self, reason: str) -> None:
        """Say once why the active-set method did not finish the solve."""
        if not self._has_reason:
            self._print(f"off the fast path: {reason}")
        self._has_reason = True

    def search(self, nodes: int, bound: float, best: float) -> None:
        elapsed = time.perf_counter() - self.started
        self._print(
            f"{nodes:6d} | {'nodes':14} | bound: {bound:12.5e}, best: {best:12.5e} | {elapsed:.2e}"
        )

    def footer(self, outcome: Outcome, iterations: int, times: dict[str, float]) -> None:
        parts = ", ".join(f"{name}: {seconds:.2e}s" for name, seconds in times.items())
        self._print(
            RULE,
            f"status:  {outcome.status}, after {iterations} iterations; "
            f"KKT residual: {outcome.residual:.2e}",
            f"stage:   {outcome.stage}",
            f"timings: total: {sum(times.values()):.2e}s = {parts}",
            RULE,
        )

    @staticmethod
    def _print(*lines: str) -> None:
        text, encoding = "\n".join(lines), getattr(sys.stdout, "encoding", None) or "utf-8"
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            text = text.translate(SPELT_OUT).encode(encoding, "backslashreplace").decode(encoding)
        print(text, flush=True)
