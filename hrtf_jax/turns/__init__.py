"""This turns a turning take into the HRTF at each direction that it passed."""
