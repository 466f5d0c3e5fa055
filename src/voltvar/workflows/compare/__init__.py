"""One study under several rule types."""
