"""From gathers to dispersion images, picks and changes of velocity."""
