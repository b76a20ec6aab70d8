"""The default growth model: its likelihood, its updates and its chains."""
