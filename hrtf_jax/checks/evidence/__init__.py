"""This holds what the checks look at, each worked out once for all of them."""
