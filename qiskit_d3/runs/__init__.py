"""Running an experiment as seeded chunks, storing them, and resuming."""
