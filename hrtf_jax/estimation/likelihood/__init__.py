"""Early taps and a direction to a likelihood on the HRTF."""
