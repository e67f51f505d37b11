"""Dates, and which row of a dated input a rebalance may see."""
