"""This is signal processing, with no knowledge of files, priors or rooms."""
