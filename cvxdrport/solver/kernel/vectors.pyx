"""`vectors.py`, compiled."""

cimport numpy as np
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, isnan, sqrt
from libc.string cimport memcpy

from cvxdrport.solver.kernel.arrays cimport (
    LONG, at, cleared, entries, floats, indices, larger, places, smaller, vector, writable,
)

np.import_array()


cpdef interruptible():
    PyErr_CheckSignals()


cpdef np.ndarray zeros(Py_ssize_t size):
    return cleared(size)


cpdef np.ndarray filled(Py_ssize_t size, double value):
    cdef np.ndarray found = vector(size)
    cdef double* out = at(found)
    for i in range(size):
        out[i] = value
    return found


cpdef np.ndarray joined(parts):
    cdef np.ndarray own, found
    cdef Py_ssize_t size = 0
    for each in parts:
        size += len(each)
    found, size = vector(size), 0
    for each in parts:
        own = floats(each, 0)
        floats(found, size + entries(own))
        memcpy(at(found) + size, at(own), entries(own) * sizeof(double))
        size += entries(own)
    return found


cpdef np.ndarray copied(values):
    cdef np.ndarray V = floats(values, 0), found = vector(entries(V))
    memcpy(at(found), at(V), entries(V) * sizeof(double))
    return found


cpdef np.ndarray head(values, Py_ssize_t size):
    return between(values, 0, size)


cpdef np.ndarray part(values, slice span):
    return between(values, span.start, span.stop)


cdef np.ndarray between(values, Py_ssize_t start, Py_ssize_t stop):
    cdef np.ndarray V = floats(values, stop)
    if not 0 <= start <= stop < start + LONG:
        return V[start:stop]
    cdef np.ndarray found = vector(stop - start)
    memcpy(at(found), at(V) + start, (stop - start) * sizeof(double))
    return found


cpdef double entry(values, Py_ssize_t index):
    cdef np.ndarray V = floats(values, index + 1 if index >= 0 else -index)
    return at(V)[index if index >= 0 else entries(V) + index]


cpdef np.ndarray taken(values, index):
    cdef np.ndarray V = floats(values, 0), I = indices(index), found = vector(entries(I))
    cdef size_t *own = <size_t*>places(I), size = entries(V)
    cdef double *v = at(V), *out = at(found)
    for i in range(entries(I)):
        if own[i] >= size:
            raise IndexError("An index lies outside the vector.")
        out[i] = v[own[i]]
    return found


cpdef put(target, Py_ssize_t start, values, double factor):
    cdef np.ndarray V = floats(values, 0), T = floats(writable(target), start + entries(V))
    cdef double *v = at(V), *out = at(T) + start
    for i in range(entries(V)):
        out[i] = v[i] * factor


cpdef boost(target, marks, Py_ssize_t size, double factor):
    cdef np.ndarray T = floats(writable(target), size), M = floats(marks, size)
    cdef double *out = at(T), *marked = at(M)
    for i in range(size):
        out[i] *= factor if marked[i] else 1.0


cpdef Py_ssize_t count(values):
    cdef np.ndarray V = floats(values, 0)
    cdef double* v = at(V)
    cdef Py_ssize_t found = 0
    for i in range(entries(V)):
        found += v[i] != 0
    return found


cpdef double largest(values):
    cdef np.ndarray V = floats(values, 0)
    cdef double* v = at(V)
    cdef double top = 0.0
    for i in range(entries(V)):
        if isnan(v[i]):
            return v[i]
        top = larger(top, fabs(v[i]))
    return top


cpdef double dot(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A))
    cdef double *a = at(A), *b = at(B), total = 0.0
    for i in range(entries(A)):
        total += a[i] * b[i]
    return total


cpdef double abs_dot(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A))
    cdef double *a = at(A), *b = at(B), total = 0.0
    for i in range(entries(A)):
        total += fabs(a[i] * b[i])
    return total


cpdef double norm(values, weights):
    cdef np.ndarray V = floats(values, 0), W = floats(weights, entries(V))
    cdef double *v = at(V), *w = at(W), total = 0.0
    for i in range(entries(V)):
        total += w[i] * (v[i] * v[i])
    return sqrt(total)


cpdef double dual_norm(values, weights):
    cdef np.ndarray V = floats(values, 0), W = floats(weights, entries(V))
    cdef double *v = at(V), *w = at(W), total = 0.0
    for i in range(entries(V)):
        total += v[i] * (v[i] / w[i])
    return sqrt(total)


cpdef double distance(first, second, weights):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A)), W = floats(weights, entries(A))
    cdef double *a = at(A), *b = at(B), *w = at(W), total = 0.0
    for i in range(entries(A)):
        total += w[i] * ((a[i] - b[i]) * (a[i] - b[i]))
    return sqrt(total)


cpdef double worst_ratio(errors, sizes):
    cdef np.ndarray E = floats(errors, 0), S = floats(sizes, entries(E))
    cdef double *e = at(E), *s = at(S), top = 0.0
    for i in range(entries(E)):
        ratio = fabs(e[i] / s[i])
        if isnan(ratio):
            return ratio
        top = larger(top, ratio)
    return top


cpdef bint are_near(after, before, double share):
    cdef np.ndarray A = floats(after, 0), B = floats(before, entries(A))
    cdef double *new = at(A), *old = at(B)
    for i in range(entries(A)):
        if fabs(new[i] - old[i]) > share * old[i]:
            return False
    return True


cpdef np.ndarray along(start, double length, direction):
    cdef np.ndarray A = floats(start, 0), D = floats(direction, entries(A)), found = vector(entries(A))
    cdef double *a = at(A), *d = at(D), *out = at(found)
    for i in range(entries(A)):
        out[i] = a[i] + length * d[i]
    return found


cpdef np.ndarray scaled(values, double factor):
    cdef np.ndarray V = floats(values, 0), found = vector(entries(V))
    cdef double *v = at(V), *out = at(found)
    for i in range(entries(V)):
        out[i] = v[i] * factor
    return found


cpdef np.ndarray times(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A)), found = vector(entries(A))
    cdef double *a = at(A), *b = at(B), *out = at(found)
    for i in range(entries(A)):
        out[i] = a[i] * b[i]
    return found


cpdef np.ndarray ratio(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A)), found = vector(entries(A))
    cdef double *a = at(A), *b = at(B), *out = at(found)
    for i in range(entries(A)):
        out[i] = a[i] / b[i]
    return found


cpdef np.ndarray reciprocal(values, double factor):
    cdef np.ndarray V = floats(values, 0), found = vector(entries(V))
    cdef double *v = at(V), *out = at(found)
    for i in range(entries(V)):
        out[i] = factor / v[i] if v[i] else factor
    return found


cpdef np.ndarray absolute(values):
    cdef np.ndarray V = floats(values, 0), found = vector(entries(V))
    cdef double *v = at(V), *out = at(found)
    for i in range(entries(V)):
        out[i] = fabs(v[i])
    return found


cpdef np.ndarray roots(values):
    cdef np.ndarray V = floats(values, 0), found = vector(entries(V))
    cdef double *v = at(V), *out = at(found)
    for i in range(entries(V)):
        out[i] = sqrt(v[i])
    return found


cpdef np.ndarray maximum(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, entries(A)), found = vector(entries(A))
    cdef double *a = at(A), *b = at(B), *out = at(found)
    for i in range(entries(A)):
        out[i] = larger(a[i], b[i])
    return found


cpdef np.ndarray clipped(values, lower, upper):
    cdef np.ndarray V = floats(values, 0), L = floats(lower, entries(V)), U = floats(upper, entries(V))
    cdef np.ndarray found = vector(entries(V))
    cdef double *v = at(V), *low = at(L), *high = at(U), *out = at(found)
    for i in range(entries(V)):
        out[i] = smaller(larger(v[i], low[i]), high[i])
    return found


cpdef (double, double, double, double) across(rows, values, Py_ssize_t start):
    cdef np.ndarray R = floats(rows, 0)
    cdef Py_ssize_t n = entries(R) // 4
    cdef np.ndarray V = floats(values, start + n)
    cdef double *r = at(R), *v = at(V) + start, e = 0.0, a = 0.0, w = 0.0, u = 0.0
    for i in range(n):
        e += r[i] * v[i]
        a += r[n + i] * v[i]
        w += r[2 * n + i] * v[i]
        u += r[3 * n + i] * v[i]
    return e, a, w, u


cpdef add_rows(target, Py_ssize_t start, rows, double e, double a, double w, double u):
    cdef np.ndarray R = floats(rows, 0)
    cdef Py_ssize_t n = entries(R) // 4
    cdef np.ndarray T = floats(writable(target), start + n)
    cdef double *r = at(R), *out = at(T) + start
    for i in range(n):
        out[i] += e * r[i] + a * r[n + i] + w * r[2 * n + i] + u * r[3 * n + i]
