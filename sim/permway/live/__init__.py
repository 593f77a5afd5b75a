"""What each event on a real railway means for its section.

This package works out the new state, defects, restrictions and orders. It stores nothing, since
that is the service's job.
"""
