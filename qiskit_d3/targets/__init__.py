"""Chips, and the placing, routing and scheduling of circuits on them."""
