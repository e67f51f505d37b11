"""The convex terms that a problem is a sum of, a file for each."""
