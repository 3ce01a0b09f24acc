"""Which circuits an experiment needs, what they cost, and their export."""
