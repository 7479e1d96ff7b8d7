# Take the head to be still, and do not look for sway.
track_sway: false
