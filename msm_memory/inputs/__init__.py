"""Step 1: from files to runs of features or states."""
