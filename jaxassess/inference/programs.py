"""Compiled programs, kept in memory and on disk so that nothing is traced or compiled twice.

JAX's own disk cache saves compiling but not tracing, which costs as much. So the traced program
is stored too, under a key made of this package's source and the structure of the arguments.
"""

import functools
import gc
import hashlib
import importlib.metadata
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import numpy as np

from jaxassess import _runtime, devices, memory, progress
from jaxassess.inference import cache, compiler
from jaxassess.model.growth.lengths import Growth
from jaxassess.model.padding.padded import forget_recent
from jaxassess.model.schedules.schedule import parts_of

R = TypeVar("R")
_LIBRARIES = ("jax", "jaxlib", "optax", "numpyro")
_TRACED_OPTIONS = ("jax_default_prng_impl", "jax_threefry_partitionable")
_MOST_MAPPINGS = 0.5  # as a share of the limit
_LONG_JOB = 8e7  # the work at which LLVM's optimiser wins back its time, for small and large models
_PROGRAMS: list["Program[Any]"] = []

# Handing a call to another thread takes longer than a gradient does. JAX reads this when it
# first computes.
jax.config.update("jax_cpu_enable_async_dispatch", False)


def _source_is_as_imported() -> bool:
    """If not, the code in memory may be neither the old source nor the new."""
    try:
        return _runtime.source_stamps() == _runtime.STAMPS_AT_IMPORT
    except OSError:
        return False


@functools.cache
def _code_version() -> bytes:
    digest = hashlib.sha256(jax.default_backend().encode())
    for path in _runtime.STAMPS_AT_IMPORT:
        digest.update(path.read_bytes())
    for library in _LIBRARIES:
        digest.update(importlib.metadata.version(library).encode())
    return digest.digest()


def _is_short_of_mappings() -> bool:
    """Each kernel takes some of the few that Linux allows, and XLA crashes without them."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MAPPINGS * limit
    except (OSError, ValueError):
        return False


def _make_room() -> None:
    """Programs that are let go come back from the disk when they are next called."""
    if _is_short_of_mappings():
        for program in _PROGRAMS:
            program.compiled = dict.fromkeys([*program.compiled])
        jax.clear_caches()
        gc.collect()


def forget_work() -> None:
    """Choose how to compile each next job as a new process would."""
    forget_recent()
    for program in _PROGRAMS:
        program.work_done = dict.fromkeys(program.work_done, 0.0)


@functools.lru_cache(maxsize=64)
def _has_lengths(structure: Any) -> bool:
    """Whether a program's arguments hold a model with lengths, which is compiled in pieces."""
    return bool(parts_of(structure.unflatten([0] * structure.num_leaves), Growth))


def _require_memory(compiled: Any) -> None:
    if not devices.is_accelerator() and (use := compiled.memory_analysis()) is not None:
        size = use.argument_size_in_bytes + use.temp_size_in_bytes + use.output_size_in_bytes
        memory.require(size, "this job", "use fewer years, ages, length bins or fleets")


class Program(Generic[R]):
    """`jax.jit` with a disk cache, for the host to call. It returns NumPy arrays.

    `function` must be this package's own, and return only arrays in tuples, lists, dicts and
    named tuples that are marked `@returned`. `label` says what is being compiled, to a user who
    waits. `many_kernels` is for one whose loops call LAPACK, and so are compiled in pieces.

    `work` takes the same arguments, and says what a call costs: the problem's size times the
    gradients that it is worth. Short jobs are then compiled the quick way, until they add up to
    a long one. That is reckoned and not timed, so a script gives the same digits every time.
    """

    compilations = 0  # of new shapes in this process, whether or not from disk

    def __init__(
        self,
        function: Callable[..., R],
        label: str = "the model",
        many_kernels: bool = False,
        work: Callable[..., float] = lambda *_: math.inf,
    ) -> None:
        self.function, self._many_kernels, self._work = function, many_kernels, work
        self.label = label
        self.compiled: dict[Any, Any] = {}
        self.work_done: dict[Any, float] = {}  # by the shapes of the arguments
        self._lock = threading.Lock()
        _PROGRAMS.append(self)

    def _traced(self, structure: Any, leaves: list[Any]) -> Any:
        def flat(*arrays: Any) -> R:
            return self.function(*jax.tree.unflatten(structure, arrays))

        if (folder := cache.folder()) is None or not _source_is_as_imported():
            return flat
        shapes = [jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype) for leaf in leaves]
        name = f"{self.function.__module__}.{self.function.__qualname__}"
        options = [jax.config.values[option] for option in _TRACED_OPTIONS]
        key = hashlib.sha256(_code_version() + repr((name, structure, shapes, options)).encode())
        path = folder / f"{key.hexdigest()}.traced"
        if (payload := cache.fetch(path)) is None:
            payload = bytes(jax.export.export(jax.jit(flat))(*shapes).serialize())
            if _source_is_as_imported():  # tracing can import more of it
                cache.store(path, payload)
        return jax.export.deserialize(bytearray(payload)).call

    def _compile(self, structure: Any, leaves: list[Any], options: dict[str, Any]) -> Any:
        if not jax.config.values["jax_enable_x64"]:
            raise RuntimeError("jaxassess needs float64, but jax_enable_x64 is off")
        _make_room()
        with progress.doing(f"tracing {self.label}") as task:
            lowered = jax.jit(self._traced(structure, leaves)).lower(*leaves)
            task.label = f"compiling {self.label}"
            compiled = lowered.compile(options)
        if (folder := cache.folder()) is not None:
            cache.trim(folder)
        _require_memory(compiled)
        return compiled

    def _is_quick(self, shapes: Any, job: float) -> bool:
        Program.compilations += shapes not in self.work_done
        if max(self.work_done.setdefault(shapes, 0.0), job) < _LONG_JOB:
            return True
        self.work_done[shapes] = math.inf
        return False

    def prepare(self, *arguments: Any, calls: float = 1) -> Callable[[], R]:
        """Compile if need be, for a job of so many `calls`, and return the call."""
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [
            leaf if isinstance(leaf, np.ndarray | jax.Array) else np.asarray(leaf)
            for leaf in leaves
        ]
        shapes = (structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), devices.current())
        work = float(self._work(*arguments))
        many_kernels = self._many_kernels or _has_lengths(structure)
        options = compiler.options(many_kernels, self._is_quick(shapes, calls * work))
        key = (tuple(options.items()), *shapes)
        if (compiled := self.compiled.get(key)) is None:
            with self._lock:
                if (compiled := self.compiled.get(key)) is None:
                    compiled = self.compiled[key] = self._compile(structure, leaves, options)

        def call() -> R:
            self.work_done[shapes] += work
            return jax.tree.map(np.asarray, compiled(*leaves))

        return call

    def __call__(self, *arguments: Any) -> R:
        return self.prepare(*arguments)()
