"""The leading models of other portfolio libraries: `python -m benchmarks.libraries`."""
