"""A model file with classes of trees, such as `outbreak`, fitted by the Kalman smoother."""
