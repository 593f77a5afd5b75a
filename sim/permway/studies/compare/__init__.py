"""Which policy is best? Simulating each on the same random track, and comparing them."""
