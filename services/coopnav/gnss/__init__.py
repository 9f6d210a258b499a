"""Time, frames, signals, orbits and the atmosphere, and the records that the other layers exchange."""
