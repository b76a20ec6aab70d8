"""A table with a row for each plot and visit, or for each published estimate. Start at `table`."""
