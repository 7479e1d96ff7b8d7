from hrtf_jax.cli.main import script

script()
