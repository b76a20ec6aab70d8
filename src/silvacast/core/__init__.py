"""What every package shares: errors, limits, options, array types and the record of a run."""
