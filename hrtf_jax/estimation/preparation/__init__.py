"""This does what every method needs first: one rate, one clock and one time base."""
