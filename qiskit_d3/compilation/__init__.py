"""From logical circuits to those that run: one `Program`, for Aer and for IBM alike."""
