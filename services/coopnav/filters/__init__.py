"""Least squares, Kalman and particle machinery, with no GNSS in it."""
