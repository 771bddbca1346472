"""Many optima, one table."""
