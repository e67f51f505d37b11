"""The sizes below which a number is lost in floating point. None of these is tuned."""

# A sum may be off by this share of its terms through rounding alone.
ROUNDING = 2e-15
# A result that is below this share of the terms that it was summed from is only rounding error.
CANCELLED = 1e-14
# Two numbers that were computed in different ways, and should be equal, may differ by this share.
MATCH = 1e-12
# This keeps a denominator positive. Its square and its reciprocal are still finite and not 0.
TINY = 1e-150
