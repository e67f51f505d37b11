"""How a solve ended, and in which stage."""

import math
from dataclasses import dataclass
from enum import StrEnum

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.engine_problem import Point

# The residual up to which a point is feasible, and within about 1e-4 of the optimum.
NEARLY_OPTIMAL = 1e-6


class Status(StrEnum):
    """The values are CVXPY's."""

    OPTIMAL = "optimal"
    INACCURATE = "optimal_inaccurate"
    LIMIT = "user_limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNDECIDED = "infeasible_or_unbounded"
    FAILED = "solver_error"

    @classmethod
    def of(cls, residual: float, eps: float) -> "Status":
        """The status of a point with this KKT residual, if the solve were to stop now."""
        if residual <= eps:
            return cls.OPTIMAL
        return cls.INACCURATE if residual <= NEARLY_OPTIMAL else cls.LIMIT


WITHOUT_SOLUTION = (Status.INFEASIBLE, Status.UNBOUNDED, Status.UNDECIDED)


class Stage(StrEnum):
    """What produced a point or a certificate. The first four are the active-set method's."""

    WARM_START = "warm start"
    FIRST_GUESS = "first guess"
    WORKING_SET = "working set"
    ACTIVE_SET = "active set"
    ADMM = "admm"
    INTERIOR = "interior point"
    FEASIBILITY = "feasibility"
    PAPER = "paper"


FIRST_ORDER = (Stage.ADMM, Stage.PAPER)


@dataclass
class Outcome:
    """The best point. If infeasible, its multipliers are the proof; if unbounded, `ray` is."""

    status: Status
    point: Point
    stage: Stage
    residual: float = math.inf
    ray: Floats | None = None
    history: dict[str, list[float]] | None = None

    @property
    def has_no_solution(self) -> bool:
        return self.status in WITHOUT_SOLUTION

    @property
    def polished(self) -> bool:
        """Whether the point is a solution that one of the Newton methods found."""
        return self.residual < math.inf and self.stage not in FIRST_ORDER
