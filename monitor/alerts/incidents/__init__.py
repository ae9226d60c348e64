"""One incident for one problem, however many alerts it raises.

`tracking` gathers the standing alerts into incidents, `notices` decides when people are told, `wording` says what they
are told, and `actions` are what people do in return. `desk` runs the first two for the pipeline.
"""
