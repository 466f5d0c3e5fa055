"""Brokers, child processes and the files that describe a federation."""
