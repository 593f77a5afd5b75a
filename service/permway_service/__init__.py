"""Everything in Permway that faces outward. Not a public Python API."""
