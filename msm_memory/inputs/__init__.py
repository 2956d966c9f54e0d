"""Files to runs of features or states."""
