cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.composite cimport Problem
from cvxdrport.solver.kernel.vectors cimport (
    clipped, copied, gross, head, interruptible, largest, reciprocal, roots, times, worst_ratio,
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
    cdef readonly double eps
    cdef readonly Budget budget
    cdef readonly ReducedKkt kkt
    cdef public object outcome
    cdef object _incumbent
    cdef public bint doubted
    cpdef offer(self, point, str stage, rows, double reach)
    cdef _measure(self, point, str stage)
