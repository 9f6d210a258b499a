"""What runs on a vehicle: records from its sources go through a spool to the fusion service."""
