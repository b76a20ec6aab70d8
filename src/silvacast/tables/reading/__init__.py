"""A file becomes a `grid` of text, in which `find_table` finds a `sheet` of columns with roles."""
