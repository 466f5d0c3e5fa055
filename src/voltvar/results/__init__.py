"""Writing a run folder, reading it back, and what is made from it."""
