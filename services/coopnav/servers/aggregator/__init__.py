"""The REST API and the map. Each module of routes defines `router`, and `app` lists them."""
