"""Error statistics and offline pages."""
