"""What scenarios, sweeps, yields, sensitivities and best policies share."""
