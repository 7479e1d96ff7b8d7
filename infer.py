"""The same as `hrtf-jax infer`."""

from hrtf_jax.cli.main import script

if __name__ == "__main__":
    script("infer")
