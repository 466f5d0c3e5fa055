"""One reader for each way that files lay out their readings. Each returns a `Recording`."""
