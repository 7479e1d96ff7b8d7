"""This simulates rooms, sway and turns, to make tasks whose truth is known."""
