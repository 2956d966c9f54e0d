"""The entry point: parse, run, and turn what goes wrong into one message and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence

from msm_memory import DataWarning, InputError
from msm_memory.cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # state names need not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        args = build_parser().parse_args(argv)
        from msm_memory.cli.commands import run

        # The result holds every DataWarning, and they are printed with it.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            run(args)
        sys.stdout.flush()
    except InputError as error:
        message = "".join(c if c.isprintable() else " " for c in str(error))
        print(f"msm-memory: error: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("msm-memory: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
