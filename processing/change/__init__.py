"""Change since the baseline that needs no ground model: by frequency band, by depth and along the line."""
