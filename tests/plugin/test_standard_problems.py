"""CVXPY's own solver tests, duals included. docs/solver.md lists those left out."""

import inspect

import cvxpy as cp
import pytest
from cvxpy.tests import solver_test_helpers as helpers

import cvxdrport  # noqa: F401

SUITES = ["LPs", "QPs", "SOCPs", "SDPs", "InfeasibleProblems", "ECPs", "PCPs", "MixedCPs"]
CASES = {
    f"{suite}.{name}": case
    for suite in SUITES
    for name, case in inspect.getmembers(getattr(helpers, f"StandardTest{suite}", object))
    if name.startswith("test_")
}
OUTSIDE = [name for name in CASES if any(word in name for word in ("_mi_", "exp", "power", "pcp"))]
# These wrappers need SDPA, or assert how bounds reach a solver. Their problems are solved below.
WRAPPED = {
    "LPs.test_lp_7": "lp_7",
    "LPs.test_lp_bound_attr": "lp_bound_attr",
    "QPs.test_qp_bound_attr": "qp_bound_attr",
}


@pytest.mark.parametrize("name", [name for name in CASES if name not in [*OUTSIDE, *WRAPPED]])
def test_case_within_our_cones(name):
    CASES[name](solver="DRADMM")


@pytest.mark.parametrize("name", [name for name in WRAPPED if name in CASES])
def test_problem_of_a_case_written_for_other_interfaces(name):
    case = getattr(helpers, WRAPPED[name])()
    case.solve("DRADMM")
    case.verify_objective(6)
    case.verify_primal_values(6)


@pytest.mark.parametrize("name", OUTSIDE)
def test_case_outside_our_cones_is_refused(name):
    with pytest.raises(cp.SolverError):
        CASES[name](solver="DRADMM")
