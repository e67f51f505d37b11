"""Seeded problems, and independent ways to judge answers to them, for tests and benchmarks."""
