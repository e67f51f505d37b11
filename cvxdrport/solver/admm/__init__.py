"""ADMM: the iteration, its penalties and its acceleration."""
