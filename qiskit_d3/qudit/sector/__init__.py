"""The gauge-invariant states: a basis of them, their spectrum, and layers fitted in them."""
