"""Arrays of estimates or of draws, to the rows of a result's tables."""
