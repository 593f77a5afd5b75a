"""Running the service: its HTTP server, and the background jobs beside it. Start at `server.py`."""
