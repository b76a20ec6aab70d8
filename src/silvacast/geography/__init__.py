"""Shapes on the map: the user's polygons, and the outlines of counties."""
