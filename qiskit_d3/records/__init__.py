"""What a run has measured, be it on an engine or on a backend, and its files."""
