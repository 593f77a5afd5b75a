"""Reading a scenario file, and refusing it unless it makes sense.

A scenario is a TOML file that describes some track, how it wears, what work costs, and the
maintenance policies to compare on it. Its *register* is its list of sections. A *case* is a smaller
file for one engineering study, such as that of a section's substructure.

Start at `load.load_scenario`. The modules whose names end in `spec` have a class for each table
that a file may hold. `checks` has the checks that span several tables.
"""
