"""FIADB and users' tables, to series of design-based estimates. Start at `series`."""
