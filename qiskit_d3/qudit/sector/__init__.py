"""The gauge-invariant states: a basis of them, their evolution and spectrum, and fitted layers."""
