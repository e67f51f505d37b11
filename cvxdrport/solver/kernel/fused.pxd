cimport numpy as np

cpdef np.ndarray shifted(point, multipliers, penalties)
cpdef np.ndarray weighted_difference(state, point, penalties)
cpdef np.ndarray reflected(state, point, penalties)
cpdef np.ndarray relaxed(state, double share, Mx, point)
cpdef (double, double, double) norms(point, Py_ssize_t a, Py_ssize_t split)
cpdef np.ndarray block_scaled_rows(state, Py_ssize_t a, Py_ssize_t split, rows)
cpdef np.ndarray block_scaled(
    state, Py_ssize_t a, Py_ssize_t split, double e, double first, double w, double u
)
cpdef np.ndarray block_filled(
    Py_ssize_t size, Py_ssize_t a, Py_ssize_t split, double e, double w, double u
)
cpdef (Py_ssize_t, Py_ssize_t) active_counts(after, before, Py_ssize_t n)
cpdef absorb_residual(changes, residual, hessian)
cpdef tuple newton_weights(hessian, penalties, tuple sizes, tuple shares, tuple cap_pair, border_marks)
cpdef np.ndarray move_to_border(all_weights, rows, hessian, penalties, Py_ssize_t size, double row_damping)
cpdef np.ndarray excess(errors, terms, double rounding, double kept)
cpdef np.ndarray capped_sums(terms, constants, double share, double least)
cpdef bint clear_small(values, marks, Py_ssize_t start, sizes, double share)
