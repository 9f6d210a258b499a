"""The posterior of one instant: maps of it (Dampf 2021, chapter 8), and the watch for a second mode."""
