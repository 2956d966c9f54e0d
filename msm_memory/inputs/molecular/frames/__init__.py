"""The frames and times of each MD format, a few frames at a time."""
