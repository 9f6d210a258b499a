"""Simulated constellations, routes, observables and samples, each with its truth."""
