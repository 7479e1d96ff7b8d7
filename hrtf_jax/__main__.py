import sys

from hrtf_jax.cli.main import main

sys.exit(main())
