"""Step 3: from labelled trajectories to models and a verdict."""
