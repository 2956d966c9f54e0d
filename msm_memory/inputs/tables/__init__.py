"""Tables, and the role of each of their columns."""
