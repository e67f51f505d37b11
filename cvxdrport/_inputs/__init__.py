"""Checks on numbers, tables, labels and dates, which every layer shares."""
