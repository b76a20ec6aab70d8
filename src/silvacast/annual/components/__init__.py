"""Yearly growth, mortality and removals, unfolded from the intervals between visits."""
