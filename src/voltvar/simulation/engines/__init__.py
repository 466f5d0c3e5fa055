"""Runs in one process. `voltvar.federates` is the same loop over HELICS."""
