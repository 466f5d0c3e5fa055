"""The bundled feeders, each with a study of the same name, and the demo's study."""
