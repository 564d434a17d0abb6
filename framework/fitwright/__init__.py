"""Constrained, likelihood and alignment fits for physicists."""
