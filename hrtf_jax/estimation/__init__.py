"""This is the core: from a faultless still take to an estimate, in stages."""
