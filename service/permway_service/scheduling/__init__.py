"""Scheduled studies: comparing or optimising policies again and again as the track changes.

A policy is a set of maintenance rules, and a scenario holds some policies and the models with which
to simulate them. A run may start from the *live* track, which is the real one as the service's log
of events describes it.

A user stores a scenario (`scenarios`) and gives it a schedule (`schedules`). Each time at which a
schedule is due is a *slot* (`timing`), and each slot that passes is recorded as a *run* (`slots`,
`runs`). A runner (`runner`) takes a *lease* on a queued run (`leases`), has a child process work it
out (`worker_process`, `worker`), and stores what that found (`results`).
"""
