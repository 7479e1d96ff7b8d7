"""The same as `hrtf-jax train`."""

import sys

from hrtf_jax.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
