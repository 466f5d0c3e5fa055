"""Speed and memory, each beside a peer from the same run. Start with ``python -m benchmarks``."""
