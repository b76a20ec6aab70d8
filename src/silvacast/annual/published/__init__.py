"""The method of Czaplewski and Thompson (2013)."""
