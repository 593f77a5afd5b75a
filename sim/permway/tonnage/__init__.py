"""How a section's components fail as traffic adds up, and which sections are worst.

This follows Shtompel et al. The components are rails, sleepers, fastenings and ballast. Tonnage is
in million gross tonnes (MGT) since the last renewal.

A section's reliability is a figure from 0 to 1, where 1 is best. It has three estimates, called
views: `maintained`, from the tonnage under regular maintenance; `unmaintained`, from the tonnage
with nothing mended; and `observed`, from counted defects.
"""
