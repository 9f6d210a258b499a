"""Cooperative Enhancement Messages: codec, frame streams and GeoNetworking."""
