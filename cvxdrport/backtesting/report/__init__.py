"""A backtest's results in words, tables and pictures."""
