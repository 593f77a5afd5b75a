"""Statistics that know no railway."""

SHAPES = (0.1, 50.0)  # the Weibull shapes that can be fitted, given or drawn
