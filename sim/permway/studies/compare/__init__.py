"""Which policy is best? Simulating each with the same random draws, and comparing them."""
