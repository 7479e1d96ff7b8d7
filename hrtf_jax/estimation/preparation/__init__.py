"""What every method needs done first, on the host: checks, one clock, one time base."""
