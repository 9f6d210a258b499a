"""Baselines, differential positions, ranges and integrity from neighbours, beside any stand-alone estimator."""
