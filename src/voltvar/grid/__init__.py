"""OpenDSS behind one class, its terminals, and its linear models."""
