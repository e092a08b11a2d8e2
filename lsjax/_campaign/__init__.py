"""Batches of independent items: their store, and the workers that run them."""
