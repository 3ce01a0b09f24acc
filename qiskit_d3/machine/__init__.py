"""This computer and this process: its memory, its forks, and whoever waits for it."""
