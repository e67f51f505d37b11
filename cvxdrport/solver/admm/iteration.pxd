cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.admm.curvature cimport CurvaturePenalties
from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.fused cimport reflected, relaxed, shifted, weighted_difference
from cvxdrport.solver.kernel.vectors cimport (
    along, count, entry, filled, joined, put, ratio, scaled, times, zeros,
)
from cvxdrport.solver.progress cimport Budget

cdef double RELAXATION, PENALTY_RANGE, FREE_CHANGE, COSTLY_CHANGE, LARGEST_MATCH


@cython.final
cdef class AdmmSystem:
    cdef readonly object penalties, factor


@cython.final
cdef class Admm:
    cdef readonly Problem problem
    cdef readonly AdmmSystem system
    cdef readonly object penalties, anderson, x, v, z
    cdef double scale, total_change
    cpdef point(self)
    cpdef rescale(self, double factor)
