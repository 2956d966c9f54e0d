"""Text files to tables: encodings, delimiters, numbers, and the headers of known programs."""
