"""Layer velocities, changes and alerts against the truth, on records from the testbed."""
