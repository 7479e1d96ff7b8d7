"""A turning take to the HRTF at each direction that it passed."""
