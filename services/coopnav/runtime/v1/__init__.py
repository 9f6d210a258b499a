"""Generated from proto/coopnav/v1 by tools/generate.py."""
