"""US customary units, as they are defined in metric ones."""

CM_PER_INCH = 2.54
METRES_PER_FOOT = 0.3048
KILOGRAMS_PER_POUND = 0.45359237
SQUARE_METRES_PER_ACRE = 43_560 * METRES_PER_FOOT**2
