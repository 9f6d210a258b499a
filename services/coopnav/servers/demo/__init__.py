"""`coopnav demo`: a simulated fleet through the real services, with its errors against the truth."""
