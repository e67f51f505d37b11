cimport cython

from cvxdrport cimport _cmath as math


@cython.final
cdef class Edge:
    cdef readonly Py_ssize_t low, high
    cdef readonly double cross, mid, half, floor
    cdef readonly tuple children


@cython.final
@cython.no_gc
cdef class Parabola:
    cdef readonly double tau, t
    cdef readonly Edge edge
    cdef readonly bint triangle


cdef class Goal:
    cpdef double best_t(self, Edge edge)


cdef class _Prox(Goal):
    cdef double a, s, step
    cpdef double best_t(self, Edge edge)


@cython.final
cdef class Envelope:
    cdef readonly list slopes, intercepts, edges
    cdef readonly bint linear
    cdef readonly double typical_slope
    cpdef Parabola descend(self, Goal goal)
    cpdef Parabola triangle(self, Edge edge)
    cpdef Parabola parabola(self, double a, double s, double step=*)
    cpdef list pieces(self, Parabola parabola)
    cpdef double height(self, Parabola parabola)
    cpdef double value(self, double a, double s)
