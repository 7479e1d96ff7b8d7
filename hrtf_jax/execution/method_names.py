"""The shipped methods have these names. Importing this is instant, as `--help` needs."""

from typing import Literal, get_args

MethodName = Literal["fast", "paper", "deconvolution"]  # Each is a section of `Settings`.
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)
