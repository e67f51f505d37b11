cimport cython

from cvxdrport cimport _cmath as math

cdef double FIRST_FACTOR, MOST_DAMPING, SMALL_ERROR, FIRST_GROWTH_LIMIT, HARMLESS, PROGRESS
cdef int PATIENCE


@cython.final
cdef class StepControl:
    cdef readonly double error
    cdef double least_error, factor, growth_limit
    cdef Py_ssize_t n, stalls
    cpdef bint accepts(self, double error)
    cpdef record(self, double error, double length)
    cpdef bint stalled(self, bint solved)
