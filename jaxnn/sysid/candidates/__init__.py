"""Cleaned records, their subspaces, and a first model of each order."""
