"""The feeder's side of a run: the plant, the order of a step, and the record."""
