"""Features to discrete states."""
