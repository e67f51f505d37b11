cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.fused cimport clear_small
from cvxdrport.solver.kernel.vectors cimport (
    abs_dot, clipped, copied, head, interruptible, largest, reciprocal, roots, times, worst_ratio,
)
from cvxdrport.solver.termination.residuals cimport ReducedKkt


@cython.final
cdef class Budget:
    cdef readonly double started
    cdef public Py_ssize_t iterations
    cdef readonly object log, times
    cdef double _most, _deadline, _lapped
    cpdef bint tick(self)


@cython.final
cdef class Progress:
    cdef readonly Problem problem
    cdef readonly double eps, aim
    cdef readonly Budget budget
    cdef readonly ReducedKkt kkt
    cdef public object outcome, stage
    cdef object _incumbent
    cpdef offer(self, point, rho, double snap)
    cdef _snapped(self, point, scale, double snap)
    cdef _measure(self, point)
