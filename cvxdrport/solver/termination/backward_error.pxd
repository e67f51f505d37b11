from cvxdrport cimport _cmath as math
from cvxdrport.solver.kernel.fused cimport capped_sums, excess
from cvxdrport.solver.kernel.vectors cimport abs_dot, largest, worst_ratio
