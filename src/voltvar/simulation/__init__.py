"""The feeder, agents and designer as plain objects. Both engines step the same ones."""
