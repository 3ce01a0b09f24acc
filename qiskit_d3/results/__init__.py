"""Estimates, and the stored result."""
