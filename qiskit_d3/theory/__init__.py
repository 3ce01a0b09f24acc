"""The D3 gauge theory itself, in NumPy alone."""
