"""Warnings of whatever in the panels or the results could mislead."""
