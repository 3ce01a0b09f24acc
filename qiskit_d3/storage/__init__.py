"""Files that outlast a process: safe writing, their versions, and the caches."""
