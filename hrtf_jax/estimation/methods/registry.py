"""The methods by name. Importing this is instant, so the command line's help can list them."""

import importlib
from typing import TYPE_CHECKING, Any, Literal, get_args

if TYPE_CHECKING:
    from hrtf_jax.estimation.methods.contract import Method

# Each is a package beside this file whose `solve.METHOD` is its class, and a section of `Settings`.
MethodName = Literal["fast", "paper", "deconvolution"]
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)


def method_class(name: MethodName) -> "type[Method[Any, Any]]":
    return importlib.import_module(f"{__package__}.{name}.solve").METHOD
