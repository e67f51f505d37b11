cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.utility.parabolas cimport Envelope, Parabola


@cython.final
@cython.no_gc
cdef class ProfileProx:
    cdef readonly double a, slope, shrink, dual_factor, shrink_r, dual_factor_r
    cdef readonly tuple rank_ones
    cdef public bint frees_a
    cpdef ProfileProx with_rank_ones(self, tuple rank_ones)
    cpdef ProfileProx with_radius(self, double shrink_r, double dual_factor_r)


cdef class Profile:
    cdef readonly int degree
    cdef readonly double gain
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)


cdef class Norm(Profile):
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)


cdef class TwoNorms(Norm):
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)


cdef class HalfSquare(Profile):
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)


cdef class NegatedUtility(Profile):
    cdef readonly Envelope envelope
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)


cdef class NegatedRobustUtility(NegatedUtility):
    cdef object ball
    cpdef double value(self, double a, double s, double r)
    cpdef ProfileProx prox(self, double a, double s, double r, double step, double step_r)
