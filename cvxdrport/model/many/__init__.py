"""One model for many cases or accounts."""
