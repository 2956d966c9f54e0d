"""Labels to integers, and the counts of their words at a lag."""
