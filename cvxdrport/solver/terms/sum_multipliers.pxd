cimport cython

from cvxdrport.solver.kernel.pieces cimport Pieces
from cvxdrport.solver.kernel.vectors cimport entry, abs_dot

cdef int MOST_STEPS
cdef double GROWTH, MATCH, ROUNDING, TINY


@cython.final
cdef class Trial:
    cdef readonly object z
    cdef readonly list multipliers, excess


@cython.final
cdef class SumMultipliers:
    cdef Pieces pieces
    cdef list totals, levels, last, steepest
