"""The command line. Commands import the heavy modules only when they run, so that --help answers at once."""
