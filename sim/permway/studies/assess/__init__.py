"""What does the track need today? Answering one survey, register or uploaded table."""
