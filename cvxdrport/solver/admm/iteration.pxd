cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.admm.curvature cimport Curvatures
from cvxdrport.solver.composite cimport Problem
from cvxdrport.solver.kernel.fused cimport reflected, relaxed, shifted, tension
from cvxdrport.solver.kernel.vectors cimport (
    along, count, entry, filled, joined, put, ratio, scaled, times, zeros,
)

cdef double RELAXATION, PENALTY_RANGE, FREE_CHANGE, DEAR_CHANGE, LARGEST_CHANGE


@cython.final
cdef class System:
    cdef readonly object metric, factor


@cython.final
cdef class Admm:
    cdef readonly Problem problem
    cdef readonly System system
    cdef readonly object metric, anderson, x, v, z
    cdef double scale, drift
    cpdef point(self)
    cpdef rescale(self, double factor)
