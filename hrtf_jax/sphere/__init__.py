"""From one listener's takes to their HRTF at every direction."""
