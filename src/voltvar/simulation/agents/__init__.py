"""The inverter agents, which act on their own readings alone."""
