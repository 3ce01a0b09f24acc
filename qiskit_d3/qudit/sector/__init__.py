"""The gauge-invariant states: a basis of them, their lowest levels, and the spectrum."""
