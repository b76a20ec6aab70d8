"""A table with a row for each tree and visit. `table` calls the others, and sums to plots."""
