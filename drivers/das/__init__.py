"""Distributed acoustic sensing: vendor files, and the filters that thin a fibre's data."""
