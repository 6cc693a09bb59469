"""The entry point: parsing, exit codes and one-line errors."""

import argparse
import contextlib
import difflib
import itertools
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from lsfd_opt._version import __version__
from lsfd_opt.cli import reproduce, solve, sweep, validate
from lsfd_opt.errors import InfeasibleError, InputError, LsfdError, LsfdWarning
from lsfd_opt.files.arrays.recipe import refuse_blanks

_COMMANDS = {"solve": solve, "validate": validate, "sweep": sweep, "reproduce": reproduce}

_FAILED = 1
_BAD_INPUT = 2
# As a shell reports a signal: 128 plus the number of SIGINT or SIGPIPE.
_INTERRUPTED = 130
_BROKEN_PIPE = 141
# A library's message may hold whole arrays.
_LONGEST_CAUSE = 300


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0; 1 if infeasible, or if a check or a solver failed; 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A label may not fit the terminal's code page.
            stream.reconfigure(errors="backslashreplace")
    options = argparse.Namespace()
    try:
        try:
            options = _parse(sys.argv[1:] if arguments is None else list(arguments))
            return _run(options)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except LsfdError as error:
        first_note = getattr(error, "__notes__", [])[:1]  # In a sweep, the scheme and the drop.
        code = _BAD_INPUT if isinstance(error, InputError) else _FAILED
        return _fail(" ".join([str(error), *first_note]), code)
    except MemoryError:
        return _fail("Out of memory. Use a smaller network, or fewer workers.", _BAD_INPUT)
    except KeyboardInterrupt:
        if getattr(options, "command", "") in ("sweep", "reproduce"):
            return _fail("Stopped. The same command resumes.", _INTERRUPTED)
        return _fail("Stopped.", _INTERRUPTED)
    except OSError as error:
        with contextlib.suppress(OSError, ValueError):  # Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # As with `| head`.
            return _BROKEN_PIPE
        place = error.filename or "the output"
        return _fail(f"Cannot use {place}: {error.strerror or error}.", _BAD_INPUT)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_CAUSE]
        return _fail(f"Unexpected {cause}. For details, run python -X dev -m lsfd_opt.", _FAILED)


def _run(options: argparse.Namespace) -> int:
    if sys.stdout is None:
        raise InputError("Standard output is closed. Send it to a file, or to /dev/null.")
    with warnings.catch_warnings():
        warnings.simplefilter("always", LsfdWarning)
        warnings.showwarning = _show_warning
        try:
            return int(_COMMANDS[options.command].run(options))
        except InfeasibleError as error:
            if options.json:
                print(json.dumps({"error": str(error), **vars(error)}))
            raise


def _fail(message: str, code: int) -> int:
    with contextlib.suppress(OSError):
        if code == _INTERRUPTED:  # End the line that holds ^C or a progress bar.
            print(file=sys.stderr)
        print(f"lsfd-opt: {message}", file=sys.stderr)
    return code


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="lsfd-opt",
        description="Power control and large-scale fading decoding (LSFD) for massive MIMO.",
        epilog="Try: lsfd-opt solve --seed 1",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lsfd-opt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            usage=f"%(prog)s {module.USAGE} [options]",
            help=module.__doc__,
            description=module.__doc__,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print only JSON")
    if arguments and not arguments[0].startswith("-") and arguments[0] not in _COMMANDS:
        raise _unknown("command", arguments[0], list(_COMMANDS))
    pairs = itertools.pairwise(arguments)
    if {("--antennas", "ANTENNAS"), ("--noise-dbm", "NOISE")} & set(pairs):
        refuse_blanks(arguments)
    options, rest = parser.parse_known_args(arguments)
    if rest:
        flags = [word.split("=")[0] for word in rest if word.startswith("-")]
        known = list(commands.choices[options.command]._option_string_actions)
        raise _unknown("argument", (flags or rest)[0], known)
    return options


def _unknown(what: str, word: str, known: list[str]) -> InputError:
    near = difflib.get_close_matches(word, known, n=1)
    advice = f"Did you mean {near[0]}?" if near else "See --help."
    return InputError(f"Unknown {what} {word!r}. {advice}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)
