"""A file for each pattern that presolve recognises in a `ProgramDraft`, each with its lift."""
