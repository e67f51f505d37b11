"""Entering the solver and the atoms in CVXPY's tables, since it has no hook for plugins."""

import sys
from collections.abc import Callable
from typing import Any

import cvxpy
import cvxpy.atoms
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from cvxpy.reductions.solvers import defines

from cvxdrport.plugin.atoms import WorstCaseOceRisk, WorstCaseUtility
from cvxdrport.plugin.solver import DRADMM, METHOD_OPTION, NAME, is_dradmm


class _SolveMethods(dict[str, Callable[..., Any]]):
    """CVXPY's table of solve methods.

    `Problem.solve` keeps the keyword `method` for itself and looks it up here. For DRADMM, a name
    that nobody has registered is passed on as an option.
    """

    def __missing__(self, method: str) -> Callable[..., Any]:
        def solve(problem: cvxpy.Problem, *args: Any, **options: Any) -> Any:
            if not is_dradmm(args[0] if args else options.get("solver")):
                raise KeyError(method)
            return problem.solve(*args, **options, **{METHOD_OPTION: method})

        return solve


def register() -> None:
    """Make ``solver="DRADMM"`` and the atoms work. Calling it again does no harm."""
    defines.SOLVER_MAP_CONIC[NAME] = DRADMM()
    cvxpy.DRADMM = NAME
    cvxpy.Problem.REGISTERED_SOLVE_METHODS = _SolveMethods(cvxpy.Problem.REGISTERED_SOLVE_METHODS)
    # skfolio lists the installed solvers once, on import, which may have been before ours.
    skfolio = sys.modules.get("skfolio.optimization.convex._base")
    # In place, because other modules hold these lists; last, so that no default changes.
    for names in (
        defines.CONIC_SOLVERS,
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
        getattr(skfolio, "INSTALLED_SOLVERS", []),
    ):
        if NAME not in names:
            names.append(NAME)
    for atom in (WorstCaseUtility, WorstCaseOceRisk):
        CANON_METHODS[atom] = atom.canonical
        if atom not in cvxpy.atoms.SOC_ATOMS:
            cvxpy.atoms.SOC_ATOMS.append(atom)
