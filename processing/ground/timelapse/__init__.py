"""Time-lapse inversion: which layers have changed since the baseline, and by how much."""
