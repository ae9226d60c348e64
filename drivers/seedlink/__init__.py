"""miniSEED records from a SeedLink server, by version 3 or 4 of the protocol."""
