"""Users' tables in, tables out."""
