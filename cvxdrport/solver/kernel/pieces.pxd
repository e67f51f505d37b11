cimport cython
cimport numpy as np


@cython.final
cdef class Pieces:
    cdef readonly np.ndarray slopes, steepest, plain, fixed, centre
    cdef readonly bint smooth, has_cost
    cdef list owned
    cdef np.ndarray scratch
    cdef Py_ssize_t N, K, F
    cdef bint has_power
    cdef double *lower, *upper, *table
    cdef np.ndarray pointers
    cdef double **knots, **rises, **falls
    cdef double *pivot, *p, *up, *down
    # The slopes and the powers' weights at the last mix.
    cdef double *slope, *rise, *fall

    cdef double* own(self, array, Py_ssize_t size) except NULL
    cdef int mix(self, list weights) except -1
    cdef inline (double, double) sides(self, double* slope, double z, Py_ssize_t i) noexcept nogil
    cdef inline double second_derivative(
        self, double z, Py_ssize_t i, double left, double right
    ) noexcept nogil
    cdef inline double gradient(self, Py_ssize_t f, double z, Py_ssize_t i) noexcept nogil
    cpdef list values(self, point)
    cpdef np.ndarray prox(self, start, tilt, penalties, list mix, tuple box)
    cpdef tuple subgradient(self, after, before, multipliers, penalties, list mix)
    cpdef np.ndarray on_bounds(self, point)
    cpdef np.ndarray absorbable(self, point, slope, double share, double near)
    cpdef tuple around(self, point, hessian, gaps, double share)
    cpdef np.ndarray gradients(self, point, hessian)
    cpdef list sensitivities(self, point, penalties, list mix)
    cpdef list responses(self, point, penalties)
    cpdef np.ndarray with_slack_rows_exact(self, point, multipliers, Mx)
    cpdef bint snap(self, point, reach)
