"""The Lagrange Newton solver."""
