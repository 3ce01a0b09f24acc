"""Tallies, their analysis, and the stored result."""
