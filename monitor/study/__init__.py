"""Studying a state folder: tables, gathers, images and curves, from Python or as files."""
