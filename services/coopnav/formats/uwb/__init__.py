"""UWB ranges and anchors: tables, device output, and their place among the other records."""
