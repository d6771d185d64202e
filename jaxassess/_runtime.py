"""Process-wide JAX settings, made without importing JAX."""

import os
import sys
from pathlib import Path

# XLA's CPU runtime dispatches each operation of a loop body separately unless the loop is
# "small". A year step is a few hundred numbers, so dispatch would be most of its cost.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 100_000_000
_EXTRA_OPTIONS = "--xla_backend_extra_options="


def with_fast_loops(flags: str) -> str:
    """`flags` with the loop option added; whatever the user set is kept."""
    if _LOOP_OPTION in flags:
        return flags
    if flags.strip() and not flags.lstrip().startswith("--"):  # XLA takes that for a file's name
        try:
            in_file = Path(flags).read_text().strip()
        except (OSError, ValueError):
            return flags
        return with_fast_loops(in_file) if not in_file or in_file.startswith("--") else flags
    option = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{option},", 1)
    return f"{flags} {_EXTRA_OPTIONS}{option}".strip()


def source_stamps() -> dict[Path, tuple[int, int, int]]:
    """Each of the package's source files, with what changes when it is written to."""
    files = {path: path.stat() for path in sorted(Path(__file__).parent.rglob("*.py"))}
    return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in files.items()}


STAMPS_AT_IMPORT = source_stamps()


def configure() -> None:
    """Ask for float64 and compiled loops. XLA reads its flags when JAX first computes."""
    if not os.environ.get("JAXASSESS_NO_XLA_FLAGS"):
        os.environ["XLA_FLAGS"] = with_fast_loops(os.environ.get("XLA_FLAGS", ""))
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
