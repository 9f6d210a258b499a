"""Loose coupling: UWB ranges with a receiver's own positions, or with nothing at all."""
