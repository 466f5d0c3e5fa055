"""Design and co-simulate incremental Volt/VAR control."""
