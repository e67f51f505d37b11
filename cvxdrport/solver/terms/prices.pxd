cimport cython

from cvxdrport.solver.kernel.pieces cimport Pieces
from cvxdrport.solver.kernel.vectors cimport entry, gross

cdef int MOST_STEPS
cdef double EXACT, GROWTH


@cython.final
cdef class Trial:
    cdef readonly object z
    cdef readonly list prices, excess


@cython.final
cdef class Prices:
    cdef Pieces pieces
    cdef list totals, levels, last, steepest
