cimport cython
cimport numpy as np

# Entry (i, j) of a dense block is data[i · down + j · across].
cdef struct Block:
    int kind, height, width, start, first
    Py_ssize_t down, across
    bint upper
    double* data
    double* gram
    int* pointers
    int* columns


@cython.final
cdef class Stack:
    cdef readonly object blocks
    cdef readonly Py_ssize_t width, height
    cdef list owned
    cdef Block* parts
    cdef Py_ssize_t count, work
    cdef np.ndarray scratch

    cdef Py_ssize_t read(self, block, Block* b) except -1
    cpdef np.ndarray apply(self, point, plus=*)
    cpdef np.ndarray adjoint(self, multipliers, plus=*)
    cpdef np.ndarray linear(self, point, int power)
    cpdef np.ndarray linear_adjoint(self, multipliers, int power)
    cpdef np.ndarray squares(self, groups, reach)
    cpdef dense_factor(self, all_weights, least, P, columns)
    cdef void adjoint_on(
        self, double* y, Py_ssize_t start, Py_ssize_t stop,
        Py_ssize_t* free, Py_ssize_t n, double* out,
    ) noexcept nogil
    cpdef np.ndarray border(self, border_rows, rank_ones, multipliers, gradient, columns)
    cpdef tuple solve_newton(
        self, border, solutions, double scale, columns, errors, all_weights, tuple border_rows, rank_ones
    )
