"""Arrays in binary containers, and the role of each axis."""
