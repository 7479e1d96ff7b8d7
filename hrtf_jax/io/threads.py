"""This starts work on a core that would else be idle."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def beside(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Call a function in a thread of its own."""
    thread = ThreadPoolExecutor(1)
    future = thread.submit(function, *arguments)
    thread.shutdown(wait=False)
    return future
