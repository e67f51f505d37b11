"""A file for each cost or limit, and what they are stated against."""
