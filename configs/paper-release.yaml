# The paper's method with the authors' values wherever `--method paper` departs from them.
method: paper
paper:
  pre_emphasis: 0.0
  brir:
    gap: 78
    stft:
      fft_size: 2048
