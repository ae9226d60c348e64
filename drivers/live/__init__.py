"""What the network drivers share: keeping a link up, decoding records, and telling new data from repeats."""
