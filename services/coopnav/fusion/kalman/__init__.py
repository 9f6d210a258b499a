"""The Kalman estimators, `ekf` and `robust`: one filter, and a module for each kind of evidence."""
