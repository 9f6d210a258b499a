"""Cooperative positioning for vehicle fleets."""
