"""Rooms, sway and turns, to make tasks whose truth is known."""
