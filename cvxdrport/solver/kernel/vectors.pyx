"""`vectors.py`, compiled."""

cimport numpy as np
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.string cimport memcpy

from cvxdrport.solver.kernel.arrays cimport (
    at, checked, floats, indices, larger, places, smaller, table, vector, writable,
)

np.import_array()


def interruptible():
    PyErr_CheckSignals()


def joined(parts):
    cdef list arrays = [floats(each, 0) for each in parts]
    cdef np.ndarray part, found
    cdef Py_ssize_t size = 0
    for part in arrays:
        size += np.PyArray_SIZE(part)
    found, size = vector(size), 0
    for part in arrays:
        memcpy(at(found) + size, at(part), np.PyArray_NBYTES(part))
        size += np.PyArray_SIZE(part)
    return found


def largest(values):
    cdef np.ndarray V = floats(values, 0)
    cdef double* v = at(V)
    cdef double top = 0.0
    for i in range(np.PyArray_SIZE(V)):
        if isnan(v[i]):
            return v[i]
        top = larger(top, fabs(v[i]))
    return top


def dot(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, len(A))
    cdef double *a = at(A), *b = at(B), total = 0.0
    for i in range(len(A)):
        total += a[i] * b[i]
    return total


def gross(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, len(A))
    cdef double *a = at(A), *b = at(B), total = 0.0
    for i in range(len(A)):
        total += fabs(a[i] * b[i])
    return total


def norm(values, weights):
    cdef np.ndarray V = floats(values, 0), W = floats(weights, len(V))
    cdef double *v = at(V), *w = at(W), total = 0.0
    for i in range(len(V)):
        total += w[i] * (v[i] * v[i])
    return sqrt(total)


def dual_norm(values, weights):
    cdef np.ndarray V = floats(values, 0), W = floats(weights, len(V))
    cdef double *v = at(V), *w = at(W), total = 0.0
    for i in range(len(V)):
        total += v[i] * (v[i] / w[i])
    return sqrt(total)


def distance(first, second, weights):
    cdef np.ndarray A = floats(first, 0), B = floats(second, len(A)), W = floats(weights, len(A))
    cdef double *a = at(A), *b = at(B), *w = at(W), total = 0.0
    for i in range(len(A)):
        total += w[i] * ((a[i] - b[i]) * (a[i] - b[i]))
    return sqrt(total)


def along(start, double length, direction):
    cdef np.ndarray A = floats(start, 0), D = floats(direction, len(A)), found = vector(len(A))
    cdef double *a = at(A), *d = at(D), *out = at(found)
    for i in range(len(A)):
        out[i] = a[i] + length * d[i]
    return found


def scaled(values, double factor):
    cdef np.ndarray V = floats(values, 0), found = vector(len(V))
    cdef double *v = at(V), *out = at(found)
    for i in range(len(V)):
        out[i] = v[i] * factor
    return found


def times(first, second):
    cdef np.ndarray A = floats(first, 0), B = floats(second, len(A)), found = vector(len(A))
    cdef double *a = at(A), *b = at(B), *out = at(found)
    for i in range(len(A)):
        out[i] = a[i] * b[i]
    return found


def clipped(values, lower, upper):
    cdef np.ndarray V = floats(values, 0), L = floats(lower, len(V)), U = floats(upper, len(V))
    cdef np.ndarray found = vector(len(V))
    cdef double *v = at(V), *low = at(L), *high = at(U), *out = at(found)
    for i in range(len(V)):
        out[i] = smaller(larger(v[i], low[i]), high[i])
    return found


def shifted(point, multipliers, penalties):
    cdef np.ndarray Z = floats(point, 0), Y = floats(multipliers, len(Z))
    cdef np.ndarray R = floats(penalties, len(Z)), found = vector(len(Z))
    cdef double *z = at(Z), *y = at(Y), *rho = at(R), *out = at(found)
    for i in range(len(Z)):
        out[i] = z[i] + y[i] / rho[i]
    return found


def tension(state, point, penalties):
    cdef np.ndarray V = floats(state, 0), Z = floats(point, len(V))
    cdef np.ndarray R = floats(penalties, len(V)), found = vector(len(V))
    cdef double *v = at(V), *z = at(Z), *rho = at(R), *out = at(found)
    for i in range(len(V)):
        out[i] = rho[i] * (v[i] - z[i])
    return found


def reflected(state, point, penalties):
    cdef np.ndarray V = floats(state, 0), Z = floats(point, len(V))
    cdef np.ndarray R = floats(penalties, len(V)), found = vector(len(V))
    cdef double *v = at(V), *z = at(Z), *rho = at(R), *out = at(found)
    for i in range(len(V)):
        out[i] = (z[i] + z[i] - v[i]) * rho[i]
    return found


def relaxed(state, double share, image, point):
    cdef np.ndarray V = floats(state, 0), M = floats(image, len(V))
    cdef np.ndarray Z = floats(point, len(V)), found = vector(len(V))
    cdef double *v = at(V), *m = at(M), *z = at(Z), *out = at(found)
    for i in range(len(V)):
        out[i] = (m[i] - z[i]) * share + v[i]
    return found


def norms(point, Py_ssize_t a, Py_ssize_t split):
    cdef np.ndarray Z = floats(point, split)
    cdef double *z = at(Z), w = 0.0, u = 0.0
    for i in range(a + 1, split):
        w += z[i] * z[i]
    for i in range(split, len(Z)):
        u += z[i] * z[i]
    return z[a], sqrt(w), sqrt(u)


cdef void _pattern(
    double* v, Py_ssize_t a, Py_ssize_t split, Py_ssize_t size,
    double e, double first, double w, double u, double* out,
) noexcept nogil:
    out[0] = e
    out[a] = first
    for i in range(a + 1, split):
        out[i] = v[i] * w
    for i in range(split, size):
        out[i] = v[i] * u


def patterned(state, Py_ssize_t a, Py_ssize_t split, rows):
    cdef np.ndarray V = floats(state, split), found = table(len(rows), len(V))
    cdef double* out = at(found)
    for e, first, w, u in rows:
        _pattern(at(V), a, split, len(V), e, first, w, u, out)
        out += len(V)
    return found


def pattern(state, Py_ssize_t a, Py_ssize_t split, double e, double first, double w, double u):
    cdef np.ndarray V = floats(state, split), found = vector(len(V))
    _pattern(at(V), a, split, len(V), e, first, w, u, at(found))
    return found


def levelled(Py_ssize_t size, Py_ssize_t a, Py_ssize_t split, double e, double w, double u):
    cdef np.ndarray found = vector(size)
    cdef double* out = at(found)
    for i in range(size):
        out[i] = e if i < a else w if i < split else u
    return found


def held_counts(after, before, Py_ssize_t n):
    cdef np.ndarray A = floats(after, n), B = floats(before, len(A))
    cdef double *new = at(A), *old = at(B)
    cdef Py_ssize_t held = 0, changes = 0
    for i in range(len(A)):
        held += i < n and new[i] == INFINITY
        changes += (new[i] == INFINITY) != (old[i] == INFINITY)
    return held, changes


def take_up(changes, imbalance, stiffness):
    cdef np.ndarray R = floats(imbalance, 0), S = floats(stiffness, len(R)), D = writable(changes)
    cdef double *r = at(R), *s = at(S), *dy = at(D)
    for i in range(min(len(R), len(D))):
        if s[i] == INFINITY:
            dy[i] -= r[i]


cdef np.ndarray _first(np.ndarray index, np.npy_intp count):
    cdef np.ndarray found = np.PyArray_EMPTY(1, &count, np.NPY_INTP, 0)
    memcpy(places(found), places(index), count * sizeof(Py_ssize_t))
    return found


def stiffened(stiffness, penalties, tuple sizes, tuple shares, tuple limits, thin):
    cdef Py_ssize_t[2] ends = sizes
    cdef double[2] ties = shares, caps = limits
    cdef np.ndarray S = floats(stiffness, ends[1])
    cdef np.npy_intp height = len(S)
    cdef np.ndarray R = floats(penalties, height), T = checked(thin, np.NPY_BOOL, height)
    cdef np.ndarray found = vector(height), index = np.PyArray_EMPTY(1, &height, np.NPY_INTP, 0)
    cdef double *s = at(S), *rho = at(R), *out = at(found)
    cdef Py_ssize_t *chosen = places(index), count = 0
    cdef char* marked = <char*>np.PyArray_DATA(T)
    for i in range(ends[1]):
        out[i] = smaller(s[i] + ties[0] * rho[i], caps[0] * rho[i])
    for i in range(ends[1], height):
        out[i] = smaller(s[i] + ties[1] * rho[i], caps[1] * rho[i])
    for i in range(ends[0]):
        if s[i] == INFINITY:
            out[i] = 0.0
        else:
            chosen[count] = i
            count += 1
    free, count = _first(index, count), 0
    for i in range(ends[0], height):
        if marked[i] and out[i]:
            chosen[count] = i
            count += 1
    return found, free, _first(index, count)


def taken_out(all_weights, rows, stiffness, penalties, Py_ssize_t size, double ease):
    cdef np.ndarray I = indices(rows), found = vector(len(I)), W = writable(all_weights)
    cdef np.ndarray S = floats(stiffness, len(W)), R = floats(penalties, len(W))
    cdef double* weights = at(W)
    for k in range(len(I)):
        i = places(I)[k]
        at(found)[k] = ease / at(R)[i] if i < size and at(S)[i] == INFINITY else 1 / weights[i]
        weights[i] = 0.0
    return found


def are_near(after, before, double share):
    cdef np.ndarray A = floats(after, 0), B = floats(before, len(A))
    cdef double *new = at(A), *old = at(B)
    for i in range(len(A)):
        if fabs(new[i] - old[i]) > share * old[i]:
            return False
    return True


def sum_sizes(terms, constant, double depth, double kept, double tiny):
    cdef np.ndarray T = floats(terms, 0), C = floats(constant, len(T)), found = vector(len(T))
    cdef double *t = at(T), *c = at(C), *out = at(found)
    for i in range(len(T)):
        size = fabs(c[i])
        out[i] = (smaller(t[i], depth * size + kept * t[i]) + size if size else t[i]) + tiny
    return found


def worst_ratio(errors, sizes):
    cdef np.ndarray E = floats(errors, 0), S = floats(sizes, len(E))
    cdef double *e = at(E), *s = at(S), top = 0.0
    for i in range(len(E)):
        ratio = fabs(e[i] / s[i])
        if isnan(ratio):
            return ratio
        top = larger(top, ratio)
    return top


def excess(errors, terms, double rounding, double kept):
    cdef np.ndarray E = floats(errors, 0), T = floats(terms, len(E)), found = vector(len(E))
    cdef double *e = at(E), *t = at(T), *out = at(found)
    for i in range(len(E)):
        out[i] = larger(fabs(e[i]) - rounding * t[i], kept * fabs(e[i]))
    return found
