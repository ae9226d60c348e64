"""Simulated trains as a source."""
