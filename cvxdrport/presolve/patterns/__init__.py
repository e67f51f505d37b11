"""A file for each pattern: a function `match`, and the reductions that it records."""
