"""Twelve extensions of the paper's model, as users type them into CVXPY."""
