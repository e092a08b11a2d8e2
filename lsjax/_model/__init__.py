"""The model file: schema, paths, curves, events, and their translation to arrays."""
