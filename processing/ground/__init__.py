"""The layered ground: its Rayleigh modes, its inversion and its change with time."""
