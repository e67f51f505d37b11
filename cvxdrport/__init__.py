"""Distributionally robust portfolios with transaction costs, for CVXPY."""
