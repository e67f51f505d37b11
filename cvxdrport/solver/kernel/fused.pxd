cimport numpy as np

cpdef np.ndarray shifted(point, multipliers, penalties)
cpdef np.ndarray tension(state, point, penalties)
cpdef np.ndarray reflected(state, point, penalties)
cpdef np.ndarray relaxed(state, double share, image, point)
cpdef (double, double, double) norms(point, Py_ssize_t a, Py_ssize_t split)
cpdef np.ndarray patterned(state, Py_ssize_t a, Py_ssize_t split, rows)
cpdef np.ndarray pattern(
    state, Py_ssize_t a, Py_ssize_t split, double e, double first, double w, double u
)
cpdef np.ndarray levelled(
    Py_ssize_t size, Py_ssize_t a, Py_ssize_t split, double e, double w, double u
)
cpdef (Py_ssize_t, Py_ssize_t) held_counts(after, before, Py_ssize_t n)
cpdef take_up(changes, imbalance, stiffness)
cpdef tuple stiffened(stiffness, penalties, tuple sizes, tuple shares, tuple limits, thin)
cpdef np.ndarray taken_out(all_weights, rows, stiffness, penalties, Py_ssize_t size, double ease)
cpdef np.ndarray sum_sizes(terms, constant, double depth, double kept, double tiny)
cpdef np.ndarray excess(errors, terms, double rounding, double kept)
