"""The `jaxnn` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from jaxnn.cli import demo, identify
from jaxnn.cli.console import complain, shown_warnings

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message}. See `{self.prog} --help`.")
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    parser = _Parser(prog="jaxnn", description="Linear state-space models from records with gaps.")
    commands = parser.add_subparsers(required=True, metavar="{demo,identify}")
    for name, command in (("demo", demo), ("identify", identify)):
        # An abbreviated flag would stop working as soon as a similar one was added.
        own = commands.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        command.add_arguments(own)
        own.set_defaults(run=command.run, refuse=own.error)
    arguments, extra = parser.parse_known_args(argv)
    if extra:
        is_column = arguments.run is identify.run and not extra[0].startswith("-")
        advice = ". Put commas between columns, as in --inputs heater,fan" * is_column
        arguments.refuse(f"unrecognized arguments: {' '.join(extra)}{advice}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Column names may be in any script.
    try:
        with shown_warnings():
            arguments.run(arguments)
    except KeyboardInterrupt:
        complain("error", "Interrupted.")
        return 130
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        where = f"{error.filename}: {error.strerror}. Check the path."
        complain("error", where if error.filename else str(error))
    except MemoryError:
        complain("error", "Out of memory. Use a shorter record, or a lower --order or --rows.")
    except (ValueError, RuntimeError) as error:
        complain("error", str(error))
    except Exception as error:
        complain("error", f"Unexpected {type(error).__name__}: {error}. Please report this.")
    else:
        return 0
    return 1
