cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.vectors cimport (
    absolute, across, add_rows, along, clipped, copied, count, distance, dot, dual_norm, entry,
    filled, head, maximum, norm, part, put, reciprocal, scaled, times, zeros,
)
from cvxdrport.solver.terms.moments cimport Moments

cdef double VARIABLE_SHARE, CURVATURE_RANGE, LEAST_GAIN, MOST_GAIN, BOUND_SHARE, UNHEDGED_SHARE
cdef double LEAST_TRADE, TINY


@cython.final
cdef class CurvaturePenalties:
    cdef readonly Problem problem
    cdef object scales, squares, centre, equalities
    cpdef projected(self, gradient)
    cpdef list term_factors(self, v, rho)
    cpdef double variable_factor(self, point, rho)
    cdef _set_variables(self, x, y, rho, last, list constraints)
    cdef _set_rows(self, z, rho, list constraints)
    cdef double _trade(self, x, own)
    cdef _curvatures(self, rho)
    cdef _variances(self, x)
    cdef double _gradient_size(self, Moments term, penalties)
    cdef double _expected_gain(self, x, y, own)
