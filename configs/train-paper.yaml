# The paper's network and recipe: plain EDM preconditioning, with no Gaussian under it.
network:
  gaussian_residual: false
  per_bin_normalisation: false
steps: 110000
learning_rate: 0.0005
final_learning_rate: 0.0005
warmup_steps: 0
direction_dropout: 0.3
mirror: false
stretch: 0.0
