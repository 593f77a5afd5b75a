"""A real railway, event by event: what each one means for its section. Storing them is the service's job."""
