"""The forward problem: the Rayleigh modes of a layered ground, and their sensitivity kernels."""
