cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.utility.parabolas cimport Envelope, Parabola


@cython.final
@cython.no_gc
cdef class Response:
    cdef readonly double a, slope, keep, pull, keep_r, pull_r
    cdef readonly tuple bends
    cpdef Response bent(self, tuple bends)
    cpdef Response widened(self, double keep_r, double pull_r)


cdef class Profile:
    cdef readonly int degree
    cdef readonly double gain
    cpdef double value(self, double a, double s, double r)
    cpdef Response respond(self, double a, double s, double r, double step, double step_r)


cdef class Norm(Profile):
    cpdef double value(self, double a, double s, double r)
    cpdef Response respond(self, double a, double s, double r, double step, double step_r)


cdef class Square(Profile):
    cpdef double value(self, double a, double s, double r)
    cpdef Response respond(self, double a, double s, double r, double step, double step_r)


cdef class WorstCase(Profile):
    cdef readonly Envelope envelope
    cpdef double value(self, double a, double s, double r)
    cpdef Response respond(self, double a, double s, double r, double step, double step_r)


cdef class Widened(WorstCase):
    cdef object ball
    cpdef double value(self, double a, double s, double r)
    cpdef Response respond(self, double a, double s, double r, double step, double step_r)
