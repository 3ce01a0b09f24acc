"""Sums of samples that add up, and the estimates and error bars that follow. NumPy only."""
