"""`RobustPortfolio`: the model on arrays or labelled pandas objects, and its result."""
