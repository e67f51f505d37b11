cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.composite cimport Problem
from cvxdrport.solver.kernel.fused cimport excess, levelled, norms, sum_sizes
from cvxdrport.solver.kernel.vectors cimport (
    absolute, across, add_rows, along, count, dot, entry, gross, head, joined, largest, part,
    worst_ratio, zeros,
)
from cvxdrport.solver.terms.moments cimport Moments

cpdef yardstick(terms, constant)


@cython.final
cdef class Judge:
    cdef readonly Problem problem
    cdef readonly object costs, offsets, smallest
    cpdef residuals(self, point, double tolerance)
    cpdef row_terms(self, sizes)
    cpdef column_terms(self, y, bint own=*)
    cdef _measure(self, point, error, pull, floors)
