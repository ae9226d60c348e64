"""Verdicts on the ground and the equipment, and their wording."""
