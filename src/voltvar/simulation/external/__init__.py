"""Another simulator as the plant."""
