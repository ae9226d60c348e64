"""Sources of samples. Each yields the same `Block`."""

from processing.compatibility import keep_old_names

keep_old_names(__name__)
