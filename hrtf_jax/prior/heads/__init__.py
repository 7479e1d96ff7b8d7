"""This is the score prior over whole heads: a network that corrects the population's Gaussian."""
