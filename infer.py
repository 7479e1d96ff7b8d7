"""The same as `hrtf-jax infer`."""

import sys

from hrtf_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["infer", *sys.argv[1:]]))
