"""Stage 1: the user's data, checked, joined and standardised, and the sizes that it supports."""
