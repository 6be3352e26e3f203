"""The user's data, checked, joined and standardised, and the sizes that it supports."""
