"""The simulator, its strategies, and what is measured and drawn from their returns."""
