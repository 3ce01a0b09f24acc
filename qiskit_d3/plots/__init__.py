"""Drawing, in one style. Nothing here knows a result."""
