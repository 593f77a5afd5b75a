"""Running jobs in worker processes, or on any Executor."""
