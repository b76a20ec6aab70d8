"""The tables that need no model, and the joining of all tables."""
