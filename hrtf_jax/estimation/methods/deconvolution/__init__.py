"""The classical method: regularised deconvolution, then a window on the direct sound."""
