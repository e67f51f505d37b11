"""`sparse.py`, compiled."""

cimport numpy as np
from libc.math cimport fabs

from cvxdrport.solver.kernel.arrays cimport at, checked, floats, indices, places, vector, cleared

np.import_array()


def chosen(row, column, value, mask):
    cdef np.ndarray M = checked(mask, np.NPY_BOOL, 0)
    cdef np.npy_intp size = len(M), count = 0, i, k = 0
    cdef np.ndarray R = checked(row, np.NPY_INTP, size), C = checked(column, np.NPY_INTP, size)
    cdef np.ndarray V = floats(value, size)
    cdef char* marked = <char*>np.PyArray_DATA(M)
    for i in range(size):
        count += marked[i] != 0
    cdef np.ndarray rows = np.PyArray_EMPTY(1, &count, np.NPY_INTP, 0), values = vector(count)
    cdef np.ndarray columns = np.PyArray_EMPTY(1, &count, np.NPY_INTP, 0)
    cdef Py_ssize_t *r = places(R), *c = places(C), *r_out = places(rows), *c_out = places(columns)
    cdef double *v = at(V), *v_out = at(values)
    for i in range(size):
        if marked[i]:
            r_out[k], c_out[k], v_out[k] = r[i], c[i], v[i]
            k += 1
    return rows, columns, values


cdef Py_ssize_t extent(np.ndarray index) except -1:
    """One more than the largest index."""
    cdef Py_ssize_t *own = places(index), low = 0, high = -1
    for i in range(len(index)):
        low, high = min(low, own[i]), max(high, own[i])
    if low < 0:
        raise ValueError("An index is negative.")
    return high + 1


def sums(index, values, Py_ssize_t size=0):
    cdef np.ndarray I = indices(index), found = cleared(max(size, extent(I)))
    cdef np.ndarray V = found if values is None else floats(values, len(I))
    cdef Py_ssize_t* own = places(I)
    cdef double *v = at(V), *out = at(found)
    for i in range(len(I)):
        out[own[i]] += 1.0 if v == out else v[i]
    return found


cdef multiplied(row, column, value, point, size_t size, bint absolute):
    cdef np.ndarray R = indices(row), C = checked(column, np.NPY_INTP, len(R))
    cdef np.ndarray V = floats(value, len(R)), X = floats(point, 0), found = cleared(size)
    cdef size_t *r = <size_t*>places(R), *c = <size_t*>places(C), width = len(X), last = 0
    cdef double *v = at(V), *x = at(X), *out = at(found), total = 0.0, term
    # A run of entries in one row is summed apart, which does not wait on memory.
    for i in range(len(R)):
        if r[i] >= size or c[i] >= width:
            raise IndexError("An entry lies outside the matrix.")
        if r[i] != last:
            out[last] += total
            last, total = r[i], 0.0
        term = v[i] * x[c[i]]
        total += fabs(term) if absolute else term
    if size:
        out[last] += total
    return found


def product(row, column, value, x, size):
    return multiplied(row, column, value, x, size, False)


def gross_product(row, column, value, x, size):
    return multiplied(row, column, value, x, size, True)
