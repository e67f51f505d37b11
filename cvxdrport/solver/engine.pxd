cimport cython

from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.polish.newton_system cimport NewtonSystem
from cvxdrport.solver.progress cimport Budget, Progress


@cython.final
cdef class _PortfolioStages:
    cdef readonly Progress progress
    cdef readonly Problem problem
    cdef readonly NewtonSystem system
    cdef readonly object settings, warm, admm, _rule, penalties, guess
    cdef warm_start(self)
    cdef _polish(self, start, rho, stage)


cdef _run_stages(Problem problem, settings, Budget budget, warm)
