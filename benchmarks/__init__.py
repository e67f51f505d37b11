"""Benchmarks of DRADMM against other solvers. Run `python -m benchmarks --help`."""
