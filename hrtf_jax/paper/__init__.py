"""This is the method of Thuillier et al., "HRTF Estimation using a Score-based Prior".

Numbers in brackets are the paper's equations, and the symbols are its own:

    y   the binaural recording            a   the time-aligned HRTF
    s   the source                        ψ   all else of the BRIR: t_left, t_itd, g and χ
    γ   the direction of arrival          τ   the diffusion time, which is the noise level σ

`method.py` states the problem (4), and is the place to start. `sampler.py` solves it by (5), (6),
(8) and (9). `brir.py` has (2) and (3), and `cost.py` has (7). `contracts.py` says what may take the
place of each part.
"""
