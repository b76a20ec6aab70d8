"""Cruises, stand tables, cores, volume tables and prices, read from files."""
