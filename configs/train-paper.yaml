# The paper's network and recipe: plain EDM preconditioning, with no Gaussian under it.
network:
  features: 32
  stage_widths: [32, 32, 32, 48, 96, 192, 320]
  embedding: 317
  gaussian_residual: false
  per_bin_normalisation: false
  gaussian_regions: 40
  coloured_noise: false
steps: 110000
learning_rate: 0.0005
final_learning_rate: 0.0005
warmup_steps: 0
direction_dropout: 0.3
mirror: false
stretch: 0.0
equipment_db: 0.0
alignment_floor_db: 140.0
realignments: 0
group_size: 1
