"""What this computer holds: files that outlast a process, their versions, caches and memory."""
