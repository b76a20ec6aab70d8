"""A batched LDL' square-root Kalman filter and smoother. It knows nothing of forests."""
