"""The result classes that users get back, and their saved form."""
