"""The service's database: the log of events, and everything that is worked out from it.

Start with `schema.py`, which says what each table is for, and `database.py`, which opens
transactions. Most other modules read and write one or two tables, in a transaction that the caller
has opened. Their functions named `..._entry` turn a row into the JSON that the API shows, except in
`log.py`, where an entry is an event in the log.
"""
