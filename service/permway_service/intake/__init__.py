"""Taking events in, by whatever road they come."""
