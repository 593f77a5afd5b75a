"""Statistical tools that know nothing about railways: fits, intervals and random draws."""

# The least and the greatest Weibull shape that can be fitted, given in a scenario, or drawn.
SHAPE_BOUNDS = (0.1, 50.0)
