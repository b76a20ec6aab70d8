"""One labelled set of draws, and every table that comes from it."""
