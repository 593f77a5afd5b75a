"""What do a railway's own records say? Checking its tables, and fitting the models to them."""
