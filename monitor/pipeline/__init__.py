"""From a driver's blocks to stored results: ring buffer, detection, stacks and baselines."""
