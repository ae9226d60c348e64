"""The absolute inversion: from a baseline's wavefield to the grounds that could have made it."""
