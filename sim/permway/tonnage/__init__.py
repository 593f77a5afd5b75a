"""Component risk against accumulated traffic (Shtompel et al.)."""
