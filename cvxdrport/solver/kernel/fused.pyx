"""`fused.py`, compiled."""

cimport numpy as np
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy

from cvxdrport.solver.kernel.arrays cimport (
    at, entries, floats, indices, larger, places, smaller, table, vector, writable,
)

np.import_array()


cpdef np.ndarray shifted(point, multipliers, penalties):
    cdef np.ndarray Z = floats(point, 0), Y = floats(multipliers, entries(Z))
    cdef np.ndarray R = floats(penalties, entries(Z)), found = vector(entries(Z))
    cdef double *z = at(Z), *y = at(Y), *rho = at(R), *out = at(found)
    for i in range(entries(Z)):
        out[i] = z[i] + y[i] / rho[i]
    return found


cpdef np.ndarray weighted_difference(state, point, penalties):
    cdef np.ndarray V = floats(state, 0), Z = floats(point, entries(V))
    cdef np.ndarray R = floats(penalties, entries(V)), found = vector(entries(V))
    cdef double *v = at(V), *z = at(Z), *rho = at(R), *out = at(found)
    for i in range(entries(V)):
        out[i] = rho[i] * (v[i] - z[i])
    return found


cpdef np.ndarray reflected(state, point, penalties):
    cdef np.ndarray V = floats(state, 0), Z = floats(point, entries(V))
    cdef np.ndarray R = floats(penalties, entries(V)), found = vector(entries(V))
    cdef double *v = at(V), *z = at(Z), *rho = at(R), *out = at(found)
    for i in range(entries(V)):
        out[i] = (z[i] + z[i] - v[i]) * rho[i]
    return found


cpdef np.ndarray relaxed(state, double share, Mx, point):
    cdef np.ndarray V = floats(state, 0), M = floats(Mx, entries(V))
    cdef np.ndarray Z = floats(point, entries(V)), found = vector(entries(V))
    cdef double *v = at(V), *m = at(M), *z = at(Z), *out = at(found)
    for i in range(entries(V)):
        out[i] = (m[i] - z[i]) * share + v[i]
    return found


cpdef (double, double, double) norms(point, Py_ssize_t a, Py_ssize_t split):
    cdef np.ndarray Z = floats(point, split)
    cdef double *z = at(Z), w = 0.0, u = 0.0
    for i in range(a + 1, split):
        w += z[i] * z[i]
    for i in range(split, entries(Z)):
        u += z[i] * z[i]
    return z[a], sqrt(w), sqrt(u)


cdef void _block_scaled(
    double* v, Py_ssize_t a, Py_ssize_t split, Py_ssize_t size,
    double e, double first, double w, double u, double* out,
) noexcept nogil:
    out[0] = e
    out[a] = first
    for i in range(a + 1, split):
        out[i] = v[i] * w
    for i in range(split, size):
        out[i] = v[i] * u


cpdef np.ndarray block_scaled_rows(state, Py_ssize_t a, Py_ssize_t split, rows):
    cdef np.ndarray V = floats(state, split), found = table(len(rows), entries(V))
    cdef double* out = at(found)
    for e, first, w, u in rows:
        _block_scaled(at(V), a, split, entries(V), e, first, w, u, out)
        out += entries(V)
    return found


cpdef np.ndarray block_scaled(
    state, Py_ssize_t a, Py_ssize_t split, double e, double first, double w, double u
):
    cdef np.ndarray V = floats(state, split), found = vector(entries(V))
    _block_scaled(at(V), a, split, entries(V), e, first, w, u, at(found))
    return found


cpdef np.ndarray block_filled(
    Py_ssize_t size, Py_ssize_t a, Py_ssize_t split, double e, double w, double u
):
    cdef np.ndarray found = vector(size)
    cdef double* out = at(found)
    for i in range(size):
        out[i] = e if i < a else w if i < split else u
    return found


cpdef (Py_ssize_t, Py_ssize_t) active_counts(after, before, Py_ssize_t n):
    cdef np.ndarray A = floats(after, n), B = floats(before, entries(A))
    cdef double *new = at(A), *old = at(B)
    cdef Py_ssize_t active = 0, changes = 0
    for i in range(entries(A)):
        active += i < n and new[i] == INFINITY
        changes += (new[i] == INFINITY) != (old[i] == INFINITY)
    return active, changes


cpdef absorb_residual(changes, residual, hessian):
    cdef np.ndarray R = floats(residual, 0), S = floats(hessian, entries(R)), D = writable(changes)
    cdef double *r = at(R), *s = at(S), *dy = at(D)
    for i in range(min(entries(R), entries(D))):
        if s[i] == INFINITY:
            dy[i] -= r[i]


cdef np.ndarray _first(np.ndarray index, np.npy_intp count):
    cdef np.ndarray found = np.PyArray_EMPTY(1, &count, np.NPY_INTP, 0)
    memcpy(places(found), places(index), count * sizeof(Py_ssize_t))
    return found


cpdef tuple newton_weights(hessian, penalties, tuple sizes, tuple shares, tuple cap_pair, border_marks):
    cdef Py_ssize_t[2] ends = sizes
    cdef double[2] damping = shares, caps = cap_pair
    cdef np.ndarray S = floats(hessian, ends[1])
    cdef np.npy_intp height = entries(S)
    cdef np.ndarray R = floats(penalties, height), T = floats(border_marks, height)
    cdef np.ndarray found = vector(height), index = vector(height)
    cdef double *s = at(S), *rho = at(R), *out = at(found)
    cdef Py_ssize_t *chosen = places(index), count = 0
    cdef double* marked = at(T)
    for i in range(ends[1]):
        out[i] = smaller(s[i] + damping[0] * rho[i], caps[0] * rho[i])
    for i in range(ends[1], height):
        out[i] = smaller(s[i] + damping[1] * rho[i], caps[1] * rho[i])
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


cpdef np.ndarray move_to_border(all_weights, rows, hessian, penalties, Py_ssize_t size, double row_damping):
    cdef np.ndarray I = indices(rows), found = vector(entries(I)), W = writable(all_weights)
    cdef np.ndarray S = floats(hessian, entries(W)), R = floats(penalties, entries(W))
    cdef double* weights = at(W)
    for k in range(entries(I)):
        i = places(I)[k]
        at(found)[k] = row_damping / at(R)[i] if i < size and at(S)[i] == INFINITY else 1 / weights[i]
        weights[i] = 0.0
    return found


cpdef np.ndarray excess(errors, terms, double rounding, double kept):
    cdef np.ndarray E = floats(errors, 0), T = floats(terms, entries(E)), found = vector(entries(E))
    cdef double *e = at(E), *t = at(T), *out = at(found)
    for i in range(entries(E)):
        out[i] = larger(fabs(e[i]) - rounding * t[i], kept * fabs(e[i]))
    return found


cpdef np.ndarray capped_sums(terms, constants, double share, double least):
    cdef np.ndarray T = floats(terms, 0), C = floats(constants, entries(T))
    cdef np.ndarray found = vector(entries(T))
    cdef double *t = at(T), *c = at(C), *out = at(found)
    for i in range(entries(T)):
        out[i] = (smaller(t[i], c[i] / share + share * t[i]) if c[i] else t[i]) + (c[i] + least)
    return found


cpdef bint clear_small(values, marks, Py_ssize_t start, sizes, double share):
    cdef np.ndarray M = floats(marks, 0), S = floats(sizes, entries(M))
    cdef np.ndarray V = floats(writable(values), entries(M))
    cdef double* v = at(V)
    cdef bint changed = False
    for i in range(start, entries(M)):
        if at(M)[i] and v[i] and fabs(v[i]) < share * at(S)[i]:
            v[i], changed = 0.0, True
    return changed
