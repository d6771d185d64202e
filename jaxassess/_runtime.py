"""Process-wide JAX settings, made without importing JAX."""

import os
import sys
from pathlib import Path

# XLA's CPU runtime dispatches each operation of a loop body separately unless the loop is
# "small". A year step is a few hundred numbers, so dispatch would be most of its cost.
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
_LOOP_BYTES = 100_000_000
_EXTRA_OPTIONS = "--xla_backend_extra_options="
# XLA hands large sums to the YNNPACK library, which gets some of them wrong, with no error.
YNNPACK_OPTION = "xla_cpu_experimental_ynn_fusion_type"
_LAST_TRIED_JAXLIB = (0, 12)


def major_minor(version: str) -> tuple[int, ...]:
    return tuple(map(int, version.split(".")[:2]))


def with_fast_loops(flags: str) -> str:
    if _LOOP_OPTION in flags:
        return flags
    option = f"{_LOOP_OPTION}={_LOOP_BYTES}"
    if _EXTRA_OPTIONS in flags:
        return flags.replace(_EXTRA_OPTIONS, f"{_EXTRA_OPTIONS}{option},", 1)
    return f"{flags} {_EXTRA_OPTIONS}{option}".strip()


def without_ynnpack(flags: str, jaxlib_version: str) -> str:
    """XLA aborts on a flag that it does not know, so later versions are not given this one."""
    is_known = major_minor(jaxlib_version) <= _LAST_TRIED_JAXLIB
    return f"{flags} --{YNNPACK_OPTION}=" if is_known and YNNPACK_OPTION not in flags else flags


def with_our_flags(flags: str) -> str:
    """Whatever the user set is kept."""
    import jaxlib  # only its version

    if flags.strip() and not flags.lstrip().startswith("--"):  # XLA takes that for a file's name
        try:
            in_file = Path(flags).read_text().strip()
        except (OSError, ValueError):
            return flags
        return with_our_flags(in_file) if not in_file or in_file.startswith("--") else flags
    return without_ynnpack(with_fast_loops(flags), jaxlib.__version__)


def source_stamps() -> dict[Path, tuple[int, int, int]]:
    """Each of the package's source files, with what changes when it is written to."""
    files = {path: path.stat() for path in sorted(Path(__file__).parent.rglob("*.py"))}
    return {path: (s.st_mtime_ns, s.st_ctime_ns, s.st_size) for path, s in files.items()}


STAMPS_AT_IMPORT = source_stamps()


def configure() -> None:
    """Ask for float64, and set the flags that XLA reads when JAX first computes."""
    if not os.environ.get("JAXASSESS_NO_XLA_FLAGS"):
        os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""))
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
