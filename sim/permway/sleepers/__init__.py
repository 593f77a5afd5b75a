"""Sleeper lifetimes, consecutive-failure reliability and replacement rules (Zhao et al. 2007)."""
