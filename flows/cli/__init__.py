"""The command line. Each command imports what it needs when it is called, so that `--help` waits for nothing."""

import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from flows.cli.parser import build_parser
from schemas.errors import RefusalError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    parser = build_parser()
    options = parser.parse_args(arguments)
    if options.version:
        print(f"panelalign {importlib.import_module('importlib.metadata').version('panelalign')}")
        return 0
    if "handler" not in options:
        parser.print_help(sys.stderr)
        return 2
    _set_up_output(options.handler[1])
    # Imports and bulk reads make millions of objects without cycles; looking for cycles that often takes seconds.
    gc.set_threshold(200_000, 20, 100)
    # Arrow's own allocator keeps what it has freed from NumPy, which adds a fifth to a large run's memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    try:
        getattr(importlib.import_module(options.handler[0]), options.handler[1])(options)
        sys.stdout.flush()
    except RefusalError as error:
        print(f"{error.details}\nerror: {error}".lstrip(), file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def run_and_exit() -> None:
    """The entry point of `panelalign` and of `python -m flows`."""
    code = main()
    # Looking for cycles among all of Prefect's and pandas' objects would delay the exit by a second.
    gc.freeze()
    sys.exit(code)


def _set_up_output(command: str) -> None:
    log = logging.getLogger("panelalign")
    log.handlers, log.propagate = [logging.StreamHandler(sys.stderr)], False
    log.setLevel(logging.INFO)
    # Prefect would repeat each refusal on the terminal with a traceback. Its own log still gets everything.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "INFO" if command == "serve" else "CRITICAL")
