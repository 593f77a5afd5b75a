"""The simulator: a calendar of jobs, the true state of the track, and a ledger of what happened.

Start at `calendar.run`, which simulates one replication of one policy. `setup` holds what all the
replications share, `railway` what the assets of one replication share, and `assets` has a module
for each kind of asset.
"""
