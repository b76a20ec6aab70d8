"""The stand moved forward or back: by the default method, or by the movement matrix."""
