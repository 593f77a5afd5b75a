"""Time. The clock counts whole seconds, so that calendars which should coincide do so exactly."""

HOUR = 3_600
DAY = 86_400
WEEK = 7 * DAY
YEAR = 31_557_600  # 365.25 days
MONTH = YEAR // 12
NEVER = 2**62
