"""Running candidates, refinement and choice in turn, on a standardised record."""
