"""Files that outlast a process: which version wrote them, and how older ones are read."""
