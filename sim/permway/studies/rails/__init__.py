"""How should the rails be tested? Exact expectations, test periods, and lines with no history."""
