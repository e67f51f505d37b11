"""From arguments that may vary in time to the model for one window of returns."""
