"""Amar and Guennoun's selection among Schnute's catch equations."""
