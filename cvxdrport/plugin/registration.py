"""Making the solver and the atoms known to CVXPY."""

import cvxpy

from cvxdrport._compat import workarounds
from cvxdrport.plugin.atoms import WorstCaseOceRisk, WorstCaseUtility
from cvxdrport.plugin.solver import DRADMM, METHOD_OPTION, NAME, is_dradmm
from cvxdrport.solver.settings import METHODS


def register() -> None:
    """Make ``solver="DRADMM"`` and the atoms work. Calling it again does no harm."""
    cvxpy.DRADMM = NAME
    workarounds.list_solver(NAME, DRADMM())
    workarounds.list_atoms([WorstCaseUtility, WorstCaseOceRisk])
    workarounds.pass_on_method(is_dradmm, METHODS, METHOD_OPTION)
