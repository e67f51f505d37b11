cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.composite cimport Problem
from cvxdrport.solver.kernel.vectors cimport (
    absolute, across, add_rows, along, clipped, copied, count, distance, dot, dual_norm, entry,
    filled, head, largest, maximum, norm, part, put, reciprocal, scaled, times, zeros,
)
from cvxdrport.solver.terms.moments cimport Moments

cdef double ASSET_SHARE, ROW_SHARE, LIMIT_SHARE, LEAST_CURVATURE, LEAST_BOOST, MOST_BOOST
cdef double REMEMBERED, BOUND_SHARE, HEDGED, TINY


@cython.final
cdef class Curvatures:
    cdef readonly Problem problem
    cdef object scales, spreads, centre, equalities
    cpdef along_equalities(self, slope)
    cpdef list terms_factors(self, v, rho)
    cpdef double assets_factor(self, point, rows)
    cdef double _trade(self, x, assets)
    cdef _along_assets(self, rows)
    cdef _variances(self, x)
    cdef double _reach(self, Moments term, penalties)
    cdef double _expected_boost(self, x, y, assets)
    cdef _fill_rows(self, rows, z, list limits)
