"""Conic data in, a sum of terms out, and the lift back. NumPy and SciPy only."""
