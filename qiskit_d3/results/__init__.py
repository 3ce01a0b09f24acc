"""Estimates, the stored result, and how it is shown."""
