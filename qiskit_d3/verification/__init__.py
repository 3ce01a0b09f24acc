"""DPS and PSV: the circuits, and how their outcomes are scored. Nothing here runs a job."""
