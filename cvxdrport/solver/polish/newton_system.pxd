cimport cython

from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.fused cimport move_to_border, newton_weights
from cvxdrport.solver.kernel.vectors cimport (
    along, are_near, count, dual_norm, entry, filled, head, joined, part, put, scaled, taken, times,
    zeros,
)
from cvxdrport.solver.terms.moments cimport Moments

cdef double BORDER_CAP, LINEAR_CAP, TERM_CAP, SAME_WEIGHTS
cdef Py_ssize_t BORDER_ROWS


@cython.final
cdef class Linearisation:
    cdef readonly list tangents
    cdef readonly object z, y, hessian


@cython.final
cdef class NewtonSystem:
    cdef public Problem problem
    cdef object ridges, border_marks, last, updates
    cpdef tuple step(self, Linearisation at, rho, double damping, bint damp_variables)
    cpdef tuple solve(
        self, Linearisation at, rho, double damping, bint damp_variables, r, y, gradient
    )
    cdef _rank_ones(self, Linearisation at, D, rho, double row_damping)
    cdef tuple _factor(self, free, D, rho)
    cdef _factorise(self, D, ridge, free)
