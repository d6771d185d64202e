"""The command line. Nothing heavy is imported until a command needs it."""

import atexit
import gc
import sys

from jaxassess import interrupts
from jaxassess.cli.commands import app
from jaxassess.errors import InputError

BAD_INPUT = 2


def main() -> None:
    gc.set_threshold(50_000)  # importing, tracing and drawing make many objects but little garbage
    atexit.register(gc.freeze)  # spares the slow last collection, as Python exits
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a stock's name may not fit the console
    try:
        with interrupts.stopping_at_once():
            app(prog_name="jaxassess")
    except InputError as error:
        print(f"jaxassess: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except MemoryError:
        print("jaxassess: ran out of memory; ask for fewer draws, runs or years", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == interrupts.INTERRUPTED:  # by a handler that is not ours
            interrupts.stop()
        raise
