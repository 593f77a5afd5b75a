"""The SimPy calendar, the true state of the track, and the ledger."""
