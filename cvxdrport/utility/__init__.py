"""The piecewise-linear utility, the moments, and the worst case in closed form."""
