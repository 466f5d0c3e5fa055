"""The federates' wiring and timing as HELICS JSON. `voltvar.launch.configs` fills them in."""
