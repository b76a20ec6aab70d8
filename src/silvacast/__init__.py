"""What a forest was, is and will be, with intervals that hold."""

from silvacast.core.errors import InputError

__version__ = "0.3.0"
__all__ = ["InputError", "__version__"]
