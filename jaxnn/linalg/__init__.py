"""Pytree arithmetic, Krylov solves and spectral maps with safe derivatives. Internal."""
