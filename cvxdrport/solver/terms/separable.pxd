cimport cython

from cvxdrport.solver.kernel.pieces cimport Pieces
from cvxdrport.solver.kernel.vectors cimport joined
from cvxdrport.solver.terms.sum_multipliers cimport SumMultipliers


@cython.final
cdef class Separable:
    cdef readonly object lower, upper, power, totals, levels, slopes, steepest
    cdef readonly Py_ssize_t size
    cdef readonly list kinks
    cdef readonly Pieces pieces
    cdef tuple _box
    cdef SumMultipliers _multipliers
    cpdef double value(self, z)
    cpdef prox(self, v, rho)
    cpdef tangent(self, z, y, rho, tuple box=*)
