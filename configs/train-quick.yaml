# A prior in a few minutes on a laptop.
steps: 4000
checkpoint_every: 500
