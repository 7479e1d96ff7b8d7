"""What every method needs done first, on the host: one rate, one clock, one time base."""
