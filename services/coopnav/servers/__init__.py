"""The services and the vehicle agent."""
