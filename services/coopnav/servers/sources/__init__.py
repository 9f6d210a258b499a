"""A vehicle's devices: live sources in, NMEA out."""
