"""Facts about trees that the jobs share: species, log rules and equations."""
