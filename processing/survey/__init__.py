"""Hammer surveys, and profiles that need no inversion."""
