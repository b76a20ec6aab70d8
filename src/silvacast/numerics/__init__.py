"""Compiling, vector lanes and the Kalman filter. Nothing here knows of forests."""
