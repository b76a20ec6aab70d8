"""Models with classes: the same observations of the stock, and a state of their own."""
