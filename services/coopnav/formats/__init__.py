"""Files and device streams, in and out: one module a format."""
