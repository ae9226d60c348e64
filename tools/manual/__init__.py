"""Writes the manual's generated pages and figures, and counts the words of its other pages."""
