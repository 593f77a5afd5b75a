"""The database: the log, and what is worked out from it."""
