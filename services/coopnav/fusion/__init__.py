"""Observables, UWB ranges and neighbours' data to fixes."""
