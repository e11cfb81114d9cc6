"""`Router`, and a file for each of its services."""
