"""Lengths of time, in seconds.

Times are whole numbers of seconds on a clock, which reads 0 at the start of a simulation or, in the
live service, at the start of 1970. Fractions of a year would be rounded, and then a monthly event
and a yearly one would not fall on exactly the same instant.
"""

HOUR = 3_600
DAY = 86_400
WEEK = 7 * DAY
YEAR = 31_557_600  # 365.25 days
MONTH = YEAR // 12
NEVER = 2**62  # later than any real time, and still fits in a 64-bit integer
