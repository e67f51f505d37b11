"""A file for each pattern that presolve recognises in a `Draft`, each with its lift."""
