"""`sparse.py`, compiled."""

cimport numpy as np
from libc.math cimport fabs

from cvxdrport.solver.kernel.arrays cimport (
    at, checked, cleared, entries, floats, indices, places, vector,
)

np.import_array()


cpdef tuple chosen(row, column, value, mask):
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


cdef (Py_ssize_t, Py_ssize_t) ends(np.ndarray index):
    cdef Py_ssize_t *own = places(index), size = entries(index)
    cdef Py_ssize_t low = own[0] if size else 0, high = low - 1
    for i in range(size):
        low, high = min(low, own[i]), max(high, own[i])
    return low, high + 1


def extent(index):
    return ends(indices(index))


def sums(index, values, Py_ssize_t size=0):
    cdef np.ndarray I = indices(index)
    low, high = ends(I)
    if low < 0:
        raise ValueError("An index is negative.")
    cdef np.ndarray found = cleared(max(size, high))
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


def abs_product(row, column, value, x, size):
    return multiplied(row, column, value, x, size, True)


def among(row, column, value, index, mask):
    cdef np.ndarray I = indices(index), M = checked(mask, np.NPY_BOOL, 0)
    cdef np.npy_intp count = entries(I)
    cdef np.ndarray found = np.PyArray_EMPTY(1, &count, np.NPY_BOOL, 0)
    cdef char *marked = <char*>np.PyArray_DATA(M), *out = <char*>np.PyArray_DATA(found)
    cdef size_t *own = <size_t*>places(I), size = entries(M)
    for i in range(count):
        if own[i] >= size:
            raise IndexError("An index lies outside the mask.")
        out[i] = marked[own[i]]
    return chosen(row, column, value, found)


def marks(index, np.npy_intp size):
    cdef np.ndarray I = indices(index), found = np.PyArray_ZEROS(1, &size, np.NPY_BOOL, 0)
    cdef Py_ssize_t* own = places(I)
    cdef char* out = <char*>np.PyArray_DATA(found)
    for i in range(entries(I)):
        if not -size <= own[i] < size:
            raise IndexError("An index lies outside the mask.")
        out[own[i] + size * (own[i] < 0)] = True
    return found


def some(mask):
    cdef np.ndarray M = checked(mask, np.NPY_BOOL, 0)
    cdef char* marked = <char*>np.PyArray_DATA(M)
    for i in range(entries(M)):
        if marked[i]:
            return True
    return False


def runs(starts, lengths):
    cdef np.ndarray S = indices(starts), L = checked(lengths, np.NPY_INTP, entries(S))
    cdef np.npy_intp size = 0, k = 0
    for i in range(entries(S)):
        if places(L)[i] < 0:
            raise ValueError("A length is negative.")
        size += places(L)[i]
    cdef np.ndarray owner = np.PyArray_EMPTY(1, &size, np.NPY_INTP, 0)
    cdef np.ndarray found = np.PyArray_EMPTY(1, &size, np.NPY_INTP, 0)
    for i in range(entries(S)):
        for j in range(places(L)[i]):
            places(owner)[k], places(found)[k] = i, places(S)[i] + j
            k += 1
    return owner, found
