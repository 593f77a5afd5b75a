"""The files that a comparison leaves behind."""
