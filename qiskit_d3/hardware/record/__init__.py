"""What a run's folder holds: its jobs, every attempt to send them, and their outcomes."""
