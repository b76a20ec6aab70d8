"""The Forest Service's FIADB, to plot values and a sample design."""
