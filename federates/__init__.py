"""HELICS around the objects in `voltvar.simulation`. Each module starts with ``python -m``."""
