"""Load and solar series: meter and weather files, and synthetic days."""
