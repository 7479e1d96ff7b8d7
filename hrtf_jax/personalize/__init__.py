"""From a few estimated directions to an HRTF set that a renderer can play."""
