"""Files of repeated diameters, to the visits that a fit can use."""
