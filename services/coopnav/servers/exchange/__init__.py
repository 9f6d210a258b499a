"""The exchange service, which carries CEMs between neighbours, and the agent that needs no service."""
