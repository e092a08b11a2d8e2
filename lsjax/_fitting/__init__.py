"""The criterion, the free parameters and the batched search."""
