"""Joint positioning and multipath tracking (Krach, Lentmaier and Robertson 2008)."""
