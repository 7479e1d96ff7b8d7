# The paper's method with psi started from the deconvolved BRIR: 400 Adam iterations, not 5000.
method: paper
paper:
  start: deconvolved
  sampler:
    adam_iterations: 4
    sigma_max: 3.0
    guidance: 18.0
