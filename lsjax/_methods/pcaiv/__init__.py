"""Principal components on instrumental variables, after Pech and Laloë (1997)."""
