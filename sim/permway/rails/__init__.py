"""Rail defect states, the monitors that find them, and repair deadlines (Bouillaut et al. 2020)."""
