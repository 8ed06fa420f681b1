"""Running analyses: followers store histograms, and the dispatcher gets them fitted."""
