cimport cython

from cvxdrport cimport _cmath as math
from cvxdrport.solver.kernel.fused cimport levelled, norms, pattern, patterned, shifted
from cvxdrport.solver.kernel.stack cimport Stack
from cvxdrport.solver.kernel.vectors cimport across, count, entry, roots, zeros
from cvxdrport.solver.terms.profiles cimport Norm, Profile, Response, Widened, WorstCase
from cvxdrport.utility.parabolas cimport Envelope

cdef double NEAR


@cython.final
cdef class Moments:
    cdef readonly Profile profile
    cdef readonly object weight, heads, risk, spread, offset, squares, norms
    cdef readonly double level
    cdef readonly list blocks
    cdef readonly Py_ssize_t a, size, split
    cdef readonly slice w, u, reach
    cpdef double value(self, z)
    cpdef gradient(self, z, y)
    cpdef tuple probe(self, z, variances)
    cpdef double stiffness(self, v, rho)
    cpdef prox(self, v, rho)
    cpdef tangent(self, z, y, rho)
    cdef _moved(self, v, Response response, double e)
    cdef _subgradient(self, v, Response response, double price)
    cdef tuple _respond(self, v, rho)
