"""The stand as it is: its trees, their products, and their sums with sampling errors."""
