"""How a section's components fail as traffic adds up, and which sections are worst.

This follows Shtompel et al. Tonnage is in million gross tonnes (MGT) since the last renewal. A
section's reliability is seen in three views: `maintained`, from the tonnage under regular
maintenance; `unmaintained`, from the tonnage with nothing mended; and `observed`, from counted
defects.
"""
