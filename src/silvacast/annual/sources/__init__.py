"""FIADB, plot tables and published estimates, to series of design-based estimates."""
