"""The table of keywords, and what checks, aligns and parses their values."""
