"""The fast method integrates the reverberation out instead of fitting it."""
