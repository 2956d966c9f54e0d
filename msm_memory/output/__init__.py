"""Step 4: from results to text, JSON, files and figures."""
