"""Blocks of rows, and factorisations that follow their structure."""
