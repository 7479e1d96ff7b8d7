"""The score prior over whole heads: a network that corrects the population's Gaussian."""
