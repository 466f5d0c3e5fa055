"""The designer as a service: what it is told, what it knows, and when it pushes."""
