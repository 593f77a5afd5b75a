"""The running service: its server, and the jobs beside it."""
