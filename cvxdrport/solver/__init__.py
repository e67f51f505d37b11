"""The engine: ADMM over a sum of terms, its polish, and Algorithm 1. NumPy and SciPy only."""
