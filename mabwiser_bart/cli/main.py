"""The entry point: shared flags, dispatch to a command, and exit codes."""

import argparse
import gc
import importlib
import io
import logging
import os
import re
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

from mabwiser_bart.cli.flags import OWN_FLAGS, job_count, whole_number
from mabwiser_bart.cli.terminal import tell
from mabwiser_bart.errors import InputError, nearest
from mabwiser_bart.version import __version__

COMMANDS = {
    "demo": "show fit, decide and update, then race MABWiser's policies on two small problems",
    "compare": "compare policies on a benchmark problem, your labelled table or your experiment",
    "evaluate": "estimate what policies would have earned on your log",
    "start": "start a campaign with no log",
    "fit": "start a campaign that learns from your log",
    "decide": "give each row of a table an arm, and record it",
    "update": "take new results, and learn those that have matured",
    "status": "show what a campaign has earned, what it awaits, and its health",
    "serve": "decide and take rewards over HTTP, and keep learning",
    "export": "write a campaign's decisions and results as a table",
    "undo": "take back the last command",
    "forget": "erase one person from a campaign",
    "compile": "compile every kernel now, as in a container's build",
}
# These are modules of this package, with run(args). The others are functions of the module `campaign`.
_MODULES = {"demo", "compare", "evaluate", "compile"}
WITH_REPORT = {"demo", "compare", "evaluate", "status"}
INTERNAL_ERROR = 1
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141
_PASSWORD = re.compile(r"(?<=://)[^:/]*:.*@|(?<=[?&])(password|odbc_connect)=.*")


class _Parser(argparse.ArgumentParser):
    words: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Each command refuses its own spare words, since it knows which flag may have been meant."""
        self.words = args or ()
        parsed, unknown = super().parse_known_args(args, namespace)
        if unknown and self._subparsers:
            self.error(f"unrecognized arguments: {' '.join(unknown)}; the command comes first")
        if unknown:
            hint = nearest(unknown[0].partition("=")[0], self._option_string_actions)
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return parsed, unknown

    def error(self, message: str) -> NoReturn:
        """argparse would call a mistyped flag missing, and not name what was typed."""
        known = self._option_string_actions
        flags = (word.partition("=")[0] for word in self.words if word.startswith("--"))
        mistyped = next((flag for flag in flags if not any(name.startswith(flag) for name in known)), None)
        if mistyped and "are required" in message:
            message = f"{message}, and there is no {mistyped}{nearest(mistyped, known)}"
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    owns_process = argv is None
    argv = sys.argv[1:] if argv is None else list(argv)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # as under pythonw, or in a Windows service
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115 (it lasts as long as the process)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console lacks some of users' letters
    args = argparse.Namespace(traceback="--traceback" in argv)  # importing a command may fail too
    try:
        with warnings.catch_warnings(), _notes_told():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            args = _parser().parse_args(argv)
            if sum(word.partition("=")[0] == "--context" for word in argv) > 1:
                _say("warning", "only the last --context counts; separate columns by commas")
            if getattr(args, "out", None) is not None:
                _make_folder(args.out)
            name, function = (args.command, "run") if args.command in _MODULES else ("campaign", args.command)
            getattr(_imported(name, owns_process), function)(args)
            sys.stdout.flush()
    except BrokenPipeError:  # as after `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        return _report(error, args.traceback, argv)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return 0


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextmanager
def _notes_told() -> Iterator[None]:
    """The library logs how it read a table, and what it waits for."""
    logger, handler = logging.getLogger("mabwiser_bart"), _Teller()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)


def _imported(command: str, owns_process: bool) -> ModuleType:
    """What is imported lives to the end, and searching it for garbage would cost each command a second."""
    name = f"mabwiser_bart.cli.{command}"
    if not owns_process:
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mabwiser-bart", description="Bayesian Forest Thompson Sampling for MABWiser.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        command.set_defaults(command=name)
        _add_shared_arguments(command, name in WITH_REPORT)
        if name in OWN_FLAGS:
            OWN_FLAGS[name](command)
    return parser


def _add_shared_arguments(parser: argparse.ArgumentParser, has_report: bool) -> None:
    add = parser.add_argument_group("every command").add_argument
    add("--seed", type=whole_number(0), default=0, metavar="N", help="same seed, same result (default: 0)")
    add("--jobs", type=job_count, default=-1, metavar="N", help="cores to use (default: -1, all)")
    add("--json", action="store_true", help="print only a JSON list of records")
    add("--traceback", action="store_true", help="show where in the program an error arose")
    if has_report:
        parser.add_argument("--out", type=Path, metavar="DIR", help="write CSV files and report.html there")


def _make_folder(folder: Path) -> None:
    """Fail before a long run, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"--out needs a folder, and {folder} cannot be one: {error.strerror}") from error


def _report(error: Exception, with_traceback: bool, argv: Sequence[str]) -> int:
    if with_traceback:
        for line in "".join(traceback.format_exception(error)).splitlines():
            tell(_without_passwords(line, argv))
    message = _without_passwords(str(error), argv)
    # Python's own ImportError names its module, and ours says what to install.
    if isinstance(error, InputError | OSError) or (isinstance(error, ImportError) and error.name is None):
        _say("error", message)
        return BAD_INPUT
    cause = "memory ran out" if isinstance(error, MemoryError) else "this is a fault of the program"
    offer = "" if with_traceback else "; run it again with --traceback to see where"
    _say("internal error", f"{type(error).__name__}: {message} ({cause}{offer})")
    return INTERNAL_ERROR


def _without_passwords(text: str, argv: Sequence[str]) -> str:
    """A URL in the wrong place is repeated as a spare word, or as the name of a file."""
    for word in argv:
        for secret in _PASSWORD.finditer(word):
            text = text.replace(secret[0], "***").replace(repr(secret[0])[1:-1], "***")
    return text


def _say(kind: str, message: object) -> None:
    tell(f"{kind}: {' '.join(str(message).splitlines())}")
