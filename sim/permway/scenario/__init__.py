"""Reading a scenario file, and refusing it unless it makes sense.

Start at `load.load_scenario`. The modules whose names end in `spec` have a class for each table
that a file may hold. `checks` has the checks that span several tables.
"""
