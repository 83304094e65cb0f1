"""The `tonemodel` command: runs a verb, and prints a user's mistake without a traceback."""

import importlib
import io
import os
import sys
from collections.abc import Sequence

from tonemodel.cli.help import overview, verb_help
from tonemodel.config.verbs import VERBS
from tonemodel.errors import TonemodelError, check_choice
from tonemodel.memory import memory_explained, spare_full_collections


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="replace")  # for hanzi on a Western console, and file names in other encodings
    if argv is None:
        spare_full_collections()
    try:
        return _dispatch(*(sys.argv[1:] if argv is None else argv))
    except TonemodelError as error:
        return _fail(str(error))
    except BrokenPipeError:  # the program that reads our output has closed the pipe
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror or error}.")
    except KeyboardInterrupt as interruption:
        return _fail(f"interrupted. {interruption}".rstrip(), 130)


def _dispatch(verb: str = "--help", *words: str) -> int:
    if verb in ("--help", "-h", "help"):
        print(verb_help(words[0]) if words and words[0] in VERBS else overview())
        return 0
    if verb == "--version":
        print(importlib.import_module("importlib.metadata").version("tonemodel"))
        return 0
    check_choice("verb", verb, VERBS)
    if "--help" in words or "-h" in words:
        print(verb_help(verb))
        return 0

    # Hydra and torch are slow to import, and help does not need them.
    from tonemodel.cli.plugins import show
    from tonemodel.cli.search_space import SearchSpace
    from tonemodel.cli.sweep import run_sweep
    from tonemodel.cli.verbs import run_verb
    from tonemodel.config.arguments import Arguments
    from tonemodel.config.composition import compose
    from tonemodel.config.plain import as_yaml
    from tonemodel.pipelines.unused import warn_of_unused_settings

    arguments = Arguments.parse(verb, words)
    if arguments.asks_hydra:
        show(SearchSpace(arguments).fixed() if arguments.multirun else arguments)
        return 0
    if arguments.multirun:
        return run_sweep(arguments)
    config = compose(arguments)
    warn_of_unused_settings(arguments, config)
    if arguments.print_config:
        print(as_yaml(config.settings), end="")
    else:
        with memory_explained(verb):
            run_verb(config)
    return 0


def _fail(message: str, status: int = 1) -> int:
    print(f"tonemodel: {message}", file=sys.stderr)
    return status
