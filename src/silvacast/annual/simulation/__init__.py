"""A simulated state whose truth is known, for the demo and for validation."""
