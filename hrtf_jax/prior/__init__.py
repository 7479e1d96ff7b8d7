"""This is the score-based HRTF prior: network, denoiser, training and shipped weights."""
