"""Numerics only: spectral maps, Krylov methods, Anderson mixing."""
