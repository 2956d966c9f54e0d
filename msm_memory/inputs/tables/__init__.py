"""Tables, as text or with typed columns, and the role of each column."""
