"""Yearly models: their files, and how their states move from year to year."""
