"""Each plot's sums, with their design: `inventory` for a stock, and `components` for its change."""
