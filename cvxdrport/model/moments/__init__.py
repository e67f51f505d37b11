"""The mean, covariance and radius, from a table of returns."""
