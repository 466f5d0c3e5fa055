"""Text, tables, paths and size limits, for every file that a user brings."""
