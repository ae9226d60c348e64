"""Hammer surveys, and profiles that need no inversion.

`measure` runs from records to picks, through `records`, `sources`, `shots`, `following` and `scatter` in that order.
`advice` judges the inverted ground and plans a permanent array, and `transform` gives Vs from the curve alone.
"""
