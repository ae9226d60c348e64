"""From a passage's sums to stored picks, changes and alerts."""
