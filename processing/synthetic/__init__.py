"""Simulated trains over a known ground."""
