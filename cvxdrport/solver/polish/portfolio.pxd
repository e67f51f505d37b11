from cvxdrport cimport _cmath as math
from cvxdrport.solver.kernel.fused cimport held_counts, take_up
from cvxdrport.solver.kernel.vectors cimport (
    along, copied, distance, dual_norm, filled, head, norm, reciprocal, roots,
)
from cvxdrport.solver.polish.face cimport Face, Graph
from cvxdrport.solver.progress cimport Progress

cdef int MOST_STEPS, PATIENCE, MOST_CUTS
cdef double AIM, CLOSE, SLOW, FIRST_CAUTION, WARIER, BOLDER, MOST_DAMPING, SMALL_ERROR
cdef double BLUNDER, HARMLESS, CUT, LENIENCY, MOSTLY_HELD, RUNAWAY, WILD
