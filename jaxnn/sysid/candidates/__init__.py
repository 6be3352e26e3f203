"""Stage 2: cleaned records, their subspaces, and a first model of each order."""
