"""One passage of a train, from samples to the sums that it adds to a stack.

`detect` finds it in the stream, and `measure` takes it through the other modules: `envelope` (when the train was
alongside), `segments` and `hum` (whitened spectra), `health` and `clocks` (faulty channels), `selection` (which side
the waves come from), `gathers` (correlations by offset) and `sums`.

The recipe is that of Cunha Teixeira et al. (2025). The detector, the checks of the channels and the tests of
significance are ours. Unless a source is named, a constant here is empirical: it was tuned on simulated trains, over
layered ground and over the measured responses of real trackside ground.
"""
