"""Every statistical choice and size limit, each with its reason. No logic."""
