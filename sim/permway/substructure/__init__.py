"""The ground beneath: a finite-element track under a moving bogie (Rhayma et al. 2013)."""
