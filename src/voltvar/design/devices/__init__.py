"""The regulators' and capacitors' part in a design. None of it needs torch."""
