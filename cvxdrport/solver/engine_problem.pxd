cimport cython

from cvxdrport.solver.kernel.stack cimport Stack
from cvxdrport.solver.kernel.vectors cimport (
    add_rows, along, copied, count, dot, joined, part, taken, zeros,
)
from cvxdrport.solver.terms.moments cimport Moments
from cvxdrport.solver.terms.separable cimport Separable


@cython.final
cdef class Problem:
    cdef readonly object q, P, A, b, offset, curvatures
    cdef readonly bint alike, has_objective, is_portfolio
    cdef readonly Py_ssize_t n
    cdef readonly Separable separable
    cdef readonly slice separable_rows, constraint_rows
    cdef readonly list terms, cones, moments
    cdef readonly Stack rows
    cdef readonly dict known
    cdef bint _has_large_gram
    cdef bint _is_curved(self)
    cpdef affine(self, x)
    cpdef times_P(self, x)
    cpdef smooth_gradient(self, x)
    cpdef dual_residual(self, x, y)
    cpdef prox(self, v, rho)
    cpdef factorise(self, weights, ridge, columns)
