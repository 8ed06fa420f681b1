"""Arrays in, arrays out: records, histograms, fits and photon simulation."""
