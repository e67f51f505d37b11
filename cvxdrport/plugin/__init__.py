"""The solver class, its registration and the atoms."""

from cvxdrport.plugin.registration import register

register()
