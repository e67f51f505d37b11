"""From a checked model to an answer: by the engine or by CVXPY, with diagnoses and derivatives."""
