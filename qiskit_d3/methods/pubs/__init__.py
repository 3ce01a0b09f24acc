"""What `PSV` and `DPS` share: from a user's circuits to PUBs, and from results to estimates."""
