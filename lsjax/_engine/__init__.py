"""The model's equations in pure JAX. Knows no file, name or table."""
