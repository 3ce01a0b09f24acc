"""The gauge theory itself, of D3, D4 or Q8, in NumPy alone."""
