"""A primal-dual interior-point method, for the problems that the active-set method leaves."""
