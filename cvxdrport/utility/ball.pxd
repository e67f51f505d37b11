from cvxdrport cimport _cmath as math
from cvxdrport.utility.parabolas cimport Edge, Envelope, Parabola


cdef class Ball:
    cdef readonly Envelope envelope
