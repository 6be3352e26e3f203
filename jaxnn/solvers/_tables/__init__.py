"""Sparse regression by Newton steps on a working set: `rounds` holds the method."""
