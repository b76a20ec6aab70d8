"""The default method: one model of the stock and its flows. `fit.py` leads through it."""
