"""Positions from snapshots of 10 to 100 ms, by collective detection over all satellites."""
