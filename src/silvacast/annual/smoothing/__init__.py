"""The default method: a Kalman smoother over the plots' visits, for any yearly model."""
