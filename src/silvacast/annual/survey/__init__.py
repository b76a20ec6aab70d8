"""Design-based estimates: what the plots and their strata say without any model."""
