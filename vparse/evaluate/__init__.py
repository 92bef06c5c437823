"""Labels and metrics."""
