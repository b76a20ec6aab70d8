"""A batched LDL' square-root Kalman filter and smoother."""
