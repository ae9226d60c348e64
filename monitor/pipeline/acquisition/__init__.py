"""From a driver's blocks to the samples of each passage: intake, ring buffer and scanner."""
