"""From conic data to a sum of terms, and from its solution back. NumPy and SciPy only."""
