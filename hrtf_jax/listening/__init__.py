"""This holds the headphones' equaliser, rendering, and the files that players load."""
