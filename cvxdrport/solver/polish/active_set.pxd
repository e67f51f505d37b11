from cvxdrport cimport _cmath as math
from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.fused cimport absorb_residual, active_counts
from cvxdrport.solver.kernel.vectors cimport (
    along, copied, distance, dual_norm, filled, head, norm, reciprocal, roots,
)
from cvxdrport.solver.polish.newton_system cimport Linearisation, NewtonSystem
from cvxdrport.solver.polish.step_control cimport StepControl
from cvxdrport.solver.progress cimport Progress

cdef int MOST_STEPS
cdef double AIM, SMALL_ENOUGH, TINY

cdef double _kkt_error(Problem problem, Linearisation here, rho)
cdef tuple _line_search(
    Problem problem, Linearisation here, dz, dy, rho, gaps, double size, StepControl control,
    chains,
)
cdef _offer(Linearisation at, rho, Progress progress)
