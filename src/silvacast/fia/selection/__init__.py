"""Which plots, land and trees a query counts, and in which group. Start at `records`."""
