"""The solver class, its registration and the atoms: all that knows CVXPY's internals."""

from cvxdrport.plugin.registration import register

register()
