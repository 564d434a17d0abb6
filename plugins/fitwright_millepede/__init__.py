"""Millepede global solves."""
