"""Stored scenarios, their schedules, and the runs that those make."""
