"""Alerts on sites that do not match their design: graded, rough and measured ground, under simulated trains."""
