"""The navigation messages that satellites broadcast, from bits to ephemerides."""
