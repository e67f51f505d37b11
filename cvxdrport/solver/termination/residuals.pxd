cimport cython

from cvxdrport.solver.engine_problem cimport Problem
from cvxdrport.solver.kernel.fused cimport excess, block_filled, norms
from cvxdrport.solver.kernel.vectors cimport (
    absolute, across, add_rows, along, count, dot, entry, abs_dot, head, joined, largest, part, put,
    worst_ratio,
)
from cvxdrport.solver.terms.moments cimport Moments


@cython.final
cdef class ReducedKkt:
    cdef readonly Problem problem
    cdef readonly object costs, offsets
    cdef object _constants
    cpdef residuals(self, point, double tolerance)
    cdef (double, double) _objective(self, point, sizes, row_terms)
    cpdef row_terms(self, sizes)
    cpdef column_terms(self, y)
