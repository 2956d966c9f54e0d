"""Step 2: from features to discrete states."""
