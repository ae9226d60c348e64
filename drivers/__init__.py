"""Sources of samples. Each yields the same `Block`."""
