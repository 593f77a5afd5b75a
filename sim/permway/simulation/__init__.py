"""The simulator: a calendar of jobs, the true state of the track, and a ledger of what happened.

Start at `calendar.run`, which simulates one replication (one random future) of one policy. `setup`
holds what all the replications share, `railway` what the assets of one replication share, and
`assets` has the modules for each kind of asset, such as sleepers or rails.
"""
