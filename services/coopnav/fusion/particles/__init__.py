"""The particle estimators: `pf`, `mw-pf` and `soft-pf`."""
