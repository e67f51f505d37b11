cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.kernel.fused cimport block_filled, norms, block_scaled, block_scaled_rows, shifted
from cvxdrport.solver.kernel.stack cimport Stack
from cvxdrport.solver.kernel.vectors cimport across, count, entry, roots, zeros
from cvxdrport.solver.terms.profiles cimport Norm, Profile, ProfileProx, NegatedRobustUtility, NegatedUtility
from cvxdrport.utility.parabolas cimport Envelope

cdef double NEAR


@cython.final
cdef class Moments:
    cdef readonly Profile profile
    cdef readonly object weight, heads, risk, spread, offset, squares, norms
    cdef readonly double level
    cdef readonly list blocks
    cdef readonly Py_ssize_t mean_row, size, split
    cdef readonly slice w, u, reach
    cpdef double value(self, z)
    cpdef gradient(self, z, y)
    cpdef tuple probe(self, z, variances)
    cpdef double curvature_ratio(self, v, rho)
    cpdef prox(self, v, rho)
    cpdef tangent(self, z, y, rho)
    cdef _moved(self, v, ProfileProx found, double e)
    cdef _subgradient(self, v, ProfileProx found, double multiplier)
    cdef tuple _profile_prox(self, v, rho)
