"""This turns early taps and a direction into a likelihood of the HRTF."""
