"""This is `jit` for a quick start: a first run compiles quickly, and a second does not trace.

Traced programs are kept beside JAX's compilation cache, which alone would save only the compiling.
`benchmarks/tricks.py` measures what each trick here gains.
"""

import functools
import hashlib
import importlib.metadata
import os
import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jax

from hrtf_jax.dsp.precision import full_float32
from hrtf_jax.io.atomic import replacing
from hrtf_jax.io.code import code_digest
from hrtf_jax.io.machine import release_freed_memory
from hrtf_jax.io.threads import beside

Result = TypeVar("Result")

# XLA's older emitters compile in half the time, and their code is up to a tenth slower.
# JAX 0.12 no longer has them.
_BRIEF_OPTIONS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# Such code compiles in a quarter of the time, and runs a third as fast.
_UNOPTIMISED: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# Seconds of sound from which a process has its code optimised, and the least that a task adds.
# So much work pays that back in five to fifteen runs.
_OPTIMISED_FROM_S, _LEAST_TASK_S = 20, 2.5
_TRACING_PACKAGES = ("jax", "jaxlib", "flax", "optax", "numpy")
_COMPILED_S = 1.0  # In less, a program is loaded or is small, and leaves little memory behind.
_DIGEST_BYTES = 32
_UNUSED_S = 30 * 86_400  # After which the program of some other code or setting is deleted.

_expected_s = 0.0


def expect_work(seconds: Iterable[float]) -> None:
    """Tell the programs of tasks of these lengths, which add to all that this process has had."""
    global _expected_s
    for length in seconds:
        if _expected_s >= _OPTIMISED_FROM_S:  # The others need not be looked up.
            return
        _expected_s += max(length, _LEAST_TASK_S)


def storable(*kinds: type) -> None:
    """Let these named tuples be in the result of a `Program`."""
    for kind in kinds:
        name = f"{kind.__module__}.{kind.__name__}"
        jax.export.register_namedtuple_serialization(kind, serialized_name=name)


def as_pytree(value: Any) -> Any:
    """Wrap the functions in a value, so that `jit` takes them as static and traces its arrays."""
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, value)


class OnDevices(Protocol):
    """It gives a pure function's result for each tuple of arrays, in batches with other tasks'.

    The function must be one of a module, and all the tuples must have the same shapes.
    """

    def __call__(self, function: Callable[..., Result], calls: Sequence[tuple]) -> list[Result]: ...


class _Entry(NamedTuple):
    compiled: Future[jax.stages.Compiled]
    result: Any  # Its shapes.


class Program(Generic[Result]):
    """A program is like `jax.jit(function)`, for calls from the host, always in `full_float32`.

    `identity` must tell apart all that `function` depends on, besides its arguments and the code.
    With None, nothing is kept on disk. A `brief` one runs for less time than it compiles, so on a
    CPU it is optimised only once `expect_work` has been told of enough.
    """

    def __init__(
        self, function: Callable[..., Result], identity: str | None, brief: bool = True
    ) -> None:
        self._function, self._identity, self._brief = function, identity, brief
        self._entries: dict[Any, _Entry] = {}  # By the arguments' shapes, and if it is optimised.
        self._lock = threading.Lock()

    @full_float32()
    def __call__(self, *arguments: Any) -> Result:
        return self._entry(arguments).compiled.result()(*jax.tree.leaves(arguments))

    @full_float32()
    def prepare(self, *arguments: Any) -> Result:
        """Start compiling in the background, and return the shapes of the result."""
        return self._entry(arguments).result

    def _entry(self, arguments: tuple) -> _Entry:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        hasty = self._brief and _expected_s < _OPTIMISED_FROM_S and jax.default_backend() == "cpu"
        with self._lock:
            if (shapes, hasty) not in self._entries:
                lowered = self._lower(shapes, leaves)
                compiled = beside(_compile, lowered, self._brief, hasty)
                self._entries[shapes, hasty] = _Entry(compiled, lowered.out_info)
        return self._entries[shapes, hasty]

    def _lower(self, shapes: Any, leaves: list) -> jax.stages.Lowered:
        program = jax.jit(lambda *flat: self._function(*jax.tree.unflatten(shapes[0], flat)))
        if (path := self._path(shapes)) is not None:
            exported = _read(path) or _write(path, jax.export.export(program)(*leaves))

            def call(*flat: Any) -> Result:
                return exported.call(*flat)

            call.__name__ = f"hrtf_jax_{path.name[:8]}"  # Which names its entry in JAX's cache.
            program = jax.jit(call)
        return program.lower(*leaves)

    def _path(self, shapes: Any) -> Path | None:
        config = jax.config.values
        folder = config["jax_compilation_cache_dir"]
        cached = folder and "://" not in folder and config["jax_enable_compilation_cache"]
        if not cached or self._identity is None:
            return None
        random = config["jax_default_prng_impl"], config["jax_threefry_partitionable"]
        key = self._identity, shapes, code_digest(), _versions(), random, jax.default_backend()
        return Path(folder, "programs", hashlib.sha256(repr(key).encode()).hexdigest()[:32])


@functools.cache
def _versions() -> list[str]:
    return [importlib.metadata.version(name) for name in _TRACING_PACKAGES]


def _compile(lowered: jax.stages.Lowered, brief: bool, hasty: bool) -> jax.stages.Compiled:
    level = _UNOPTIMISED if hasty else {}
    attempts = [level | _BRIEF_OPTIONS, level] if brief and jax.default_backend() == "cpu" else []
    started = time.perf_counter()
    try:
        for options in attempts:
            with suppress(jax.errors.JaxRuntimeError):  # From an XLA that has dropped an option.
                return lowered.compile(options)
        return lowered.compile()
    finally:
        if time.perf_counter() - started > _COMPILED_S:
            release_freed_memory()


def _read(path: Path) -> jax.export.Exported | None:
    """Read it, or give None if it is absent or damaged, which has it written again."""
    if (program := _program_in(path)) is None:
        return None
    with suppress(OSError):
        os.utime(path)
    return jax.export.deserialize(bytearray(program))


def _program_in(path: Path) -> bytes | None:
    """A file of ours begins with the digest of the rest."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            return content[_DIGEST_BYTES:]
    return None


def _write(path: Path, exported: jax.export.Exported) -> jax.export.Exported:
    """Write it, and return it as the next run will read it, so JAX's cache sees one program."""
    program = exported.serialize()
    with suppress(OSError):  # A cache that cannot be written only costs time.
        with replacing(path) as draft:
            draft.write_bytes(hashlib.sha256(program).digest() + program)
        for other in path.parent.iterdir():
            unused = time.time() - other.stat().st_mtime > _UNUSED_S
            # The folder is the user's choice, and may hold files of their own.
            if unused and re.fullmatch("[0-9a-f]{32}", other.name) and _program_in(other):
                other.unlink()
    return jax.export.deserialize(program)
