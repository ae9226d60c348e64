"""From samples to the sums of one passage: detection, channel health, segments and gathers."""
