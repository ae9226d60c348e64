"""Replay on Dask: workers measure stretches of an archive, and their sums are merged in time order."""
