"""Ultra-wideband ranges: queueing them, their model, and their update of a Kalman track."""
