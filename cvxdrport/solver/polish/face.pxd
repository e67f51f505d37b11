cimport cython

from cvxdrport.solver.composite cimport Problem
from cvxdrport.solver.kernel.fused cimport stiffened, taken_out
from cvxdrport.solver.kernel.vectors cimport (
    along, are_near, count, dual_norm, entry, filled, head, joined, part, put, scaled, taken, times,
    zeros,
)
from cvxdrport.solver.terms.moments cimport Moments

cdef double RIGID, STIFF_ROW, STIFF, TERMS_TIE, WEIGHTS_TIE, SAME
cdef Py_ssize_t THIN, LEAST_ORDER


@cython.final
cdef class Graph:
    cdef readonly list tangents
    cdef readonly object z, y, stiffness


@cython.final
cdef class Face:
    cdef public Problem problem
    cdef object ridges, thin, last, root, base
    cpdef tuple step(self, Graph graph, rho, double give, bint tied)
    cdef _directions(self, Graph graph, weights, rho, double ease)
    cdef tuple _factor(self, free, weights, rho)
