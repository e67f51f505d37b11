"""Checking an answer. Clarabel and SCS propose points, and NumPy measures value and violation.

An optimum or an infeasibility is called wrong only on the evidence of such a point.
"""

from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from problems.stress.compositions import Composition
from problems.stress.conic import Conic
from problems.stress.libraries import Library
from problems.stress.mandates import Mandate
from problems.stress.portfolios import Portfolio
from problems.stress.writer import Answer, size_of

Case = Portfolio | Conic | Library | Mandate | Composition


class Tolerance(NamedTuple):
    violation: float
    objective: float


class Verdict(NamedTuple):
    """`kind` is "right", "wrong", "unsolved" or "unchecked"."""

    kind: str
    reason: str = ""


RIGHT = Verdict("right")
TOLERANCES = {"optimal": Tolerance(1e-7, 1e-6), "optimal_inaccurate": Tolerance(1e-5, 1e-4)}
# Auxiliary variables, and so the reported value, may be this many times less exact than the point.
AUXILIARY = 10
# A larger point may violate more, but only up to this size. Beyond it, only rounding is excused.
LARGEST_SIZE, ROUNDING = 100, 1e-14
# A rival's violation may buy it objective, at up to this price.
PRICE = 1e3
# The relative violation up to which a point proves that the problem is feasible, and up to which
# Clarabel's optimum is taken for one.
WITNESS, CREDIBLE = 1e-9, 1e-7
# The solvers and their settings, in the order in which they are tried.
ATTEMPTS = (
    ("CLARABEL", {"tol_feas": 1e-10, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}),
    ("CLARABEL", {}),
    ("CLARABEL", {"equilibrate_enable": False, "max_step_fraction": 0.8}),
    ("CLARABEL", {"static_regularization_constant": 1e-11, "max_step_fraction": 0.9}),
    ("SCS", {"eps": 1e-9, "eps_infeas": 1e-9, "max_iters": 200_000}),
)


def judge(case: Case, answer: Answer) -> Verdict:
    if answer.status == "infeasible":
        found = _feasible(case)
        if found is None:
            return Verdict("unchecked", "the referees found neither a point nor a certificate")
        return Verdict("wrong", "there is a feasible point") if found else RIGHT
    if answer.status == "unbounded":
        return _unbounded(case)
    if answer.status not in TOLERANCES:
        return Verdict("unsolved")
    verdict = _optimum(case, answer, TOLERANCES[answer.status])
    return verdict if answer.status == "optimal" or verdict.kind == "wrong" else Verdict("unsolved")


def _attempts(case: Case, box: float | None = None, objective: bool = True) -> Iterator[Answer]:
    """The answers on the well-scaled copy, without optima that break the constraints."""
    for solver, settings in ATTEMPTS:
        posed = case.reference()
        goal = posed.problem.objective if objective else cp.Maximize(0)
        walls = [] if box is None else [posed.point <= box, posed.point >= -box]
        posed = posed._replace(problem=cp.Problem(goal, posed.problem.constraints + walls))
        try:
            answer = posed.solve(solver, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if answer.point is None or case.violation(answer.point) <= CREDIBLE * size_of(answer.point):
            yield answer


def _best(case: Case, box: float | None = None) -> Answer:
    """The first sure answer, or else the best of the unsure optima."""
    unsure = []
    for answer in _attempts(case, box):
        if answer.status in ("optimal", "infeasible", "unbounded"):
            return answer
        unsure += [answer] * (answer.point is not None)
    return max(unsure, key=lambda answer: case.objective(answer.point), default=Answer("failed"))


def _feasible(case: Case) -> bool | None:
    if case.violation(case.anchor) <= WITNESS:
        return True
    for answer in _attempts(case, objective=False):
        if answer.status == "infeasible":
            return False
        if answer.point is not None and case.violation(answer.point) <= WITNESS:
            return True
    return None


def _lead(case: Case, rival: np.ndarray, point: np.ndarray) -> float:
    """How much better `rival` is, relatively, beyond what rounding and its violation explain."""
    best = case.objective(rival)
    doubt = case.rounding(rival) + case.rounding(point) + PRICE * case.violation(rival)
    return (best - case.objective(point) - doubt) / (1 + abs(best))


def _optimum(case: Case, answer: Answer, tolerance: Tolerance) -> Verdict:
    point = answer.point
    if point is None or not np.isfinite(point).all():
        return Verdict("wrong", "there is no finite point")
    size, value = size_of(point), case.objective(point)
    allowed = tolerance.violation * min(size, LARGEST_SIZE) + ROUNDING * size
    if (violation := case.violation(point)) > allowed:
        return Verdict("wrong", f"a constraint is violated by {violation:.1e}")
    if not answer.defect <= AUXILIARY * tolerance.violation:
        return Verdict("wrong", f"auxiliary variables are infeasible by {answer.defect:.1e}")
    allowance = AUXILIARY * tolerance.objective * (size + abs(value)) + case.rounding(point)
    if not abs(answer.value - value) <= allowance:
        return Verdict("wrong", f"it reports {answer.value:.9g} for a point worth {value:.9g}")
    # By convexity, a point that is the best in a box around it is the best of all.
    rival = _best(case)
    if rival.point is None:
        rival = _best(case, box=100 * size)
    if rival.point is None:
        rival = _best(case, box=2 * size)
    if rival.point is None:
        return Verdict("unchecked", f"the referee's status is {rival.status}")
    if _lead(case, rival.point, point) > tolerance.objective:
        best = case.objective(rival.point)
        return Verdict("wrong", f"the point is worth {value:.9g}, and another {best:.9g}")
    return RIGHT


def _unbounded(case: Case) -> Verdict:
    if case.confined:
        return Verdict("wrong", "the feasible set is bounded")
    feasible = _feasible(case)
    if feasible is False:
        return Verdict("wrong", "there is no feasible point")
    rival = _best(case)
    if feasible and rival.status == "unbounded":
        return RIGHT
    # Without a certificate, see whether the optimum keeps rising with the size of a box.
    box = 100 * (1 if rival.point is None or rival.status != "optimal" else size_of(rival.point))
    near, far = _best(case, box), _best(case, 100 * box)
    if near.point is not None and far.point is not None:
        rises = _lead(case, far.point, near.point) > TOLERANCES["optimal"].objective
        if rises and size_of(far.point) > 50 * box:
            return RIGHT
        if not rises and rival.status == "optimal":
            return Verdict("wrong", f"the optimum is {case.objective(rival.point):.9g}")
    return Verdict("unchecked", f"the referee's status is {rival.status}")
