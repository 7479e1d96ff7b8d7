# The fast method with the Gaussian prior in place of the score prior.
method: fast
fast:
  prior: gaussian
