"""This turns one listener's takes into their HRTF at every direction."""
