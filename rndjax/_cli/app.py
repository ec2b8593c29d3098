"""The `rndjax` program: finds the command, and turns bad input into one line."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module

from cyclopts import App, CycloptsError

from rndjax import __version__
from rndjax._errors import InputError

# Each is a function of that name in a module of that name.
COMMANDS = ("demo", "fit", "check", "stats", "report", "price", "history", "bench")


def _build(wanted: Sequence[str]) -> App:
    app = App(
        name="rndjax",
        help="Turn option prices into the probability distributions that they imply.",
        version=__version__,
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for position, name in enumerate(wanted):
        app.command(getattr(import_module(f"rndjax._cli.{name}"), name), sort_key=position)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not crash a narrow terminal
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    app = _build(words[:1] if words and words[0] in COMMANDS else COMMANDS)
    try:
        app(words, exit_on_error=False, print_error=False)
    except (CycloptsError, InputError, OSError) as error:
        print("rndjax:", " ".join(str(error).split()), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rndjax: interrupted", file=sys.stderr)
        return 130
    return 0
