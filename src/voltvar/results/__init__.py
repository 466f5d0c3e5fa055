"""Writing a run folder, reading it back, and what is made from it."""

# Before pyarrow, which in a conda environment would load the system's older C++ library. conda's
# torch then fails to import.
import numpy  # noqa: F401
