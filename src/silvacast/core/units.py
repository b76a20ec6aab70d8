"""US customary units, as they are defined in metric ones, and a stem's basal area in each."""

import math

CM_PER_INCH = 2.54
METRES_PER_FOOT = 0.3048
KILOGRAMS_PER_POUND = 0.45359237
POUNDS_PER_TON = 2000
SQUARE_METRES_PER_ACRE = 43_560 * METRES_PER_FOOT**2
HECTARES_PER_ACRE = SQUARE_METRES_PER_ACRE / 10_000
MM_PER_INCH, MM_PER_FOOT = 10 * CM_PER_INCH, 1000 * METRES_PER_FOOT

# Times the square of a diameter: square feet from inches, and otherwise square metres.
BASAL_AREA = {"in": math.pi / 24**2, "cm": math.pi / 200**2, "mm": math.pi / 2000**2}
