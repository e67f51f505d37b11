from cvxdrport.solver.kernel.vectors cimport boost, copied, largest, norm
