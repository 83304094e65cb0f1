"""The recordings that are named on the command line, in place of a corpus."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from tonemodel.config.checks import checked
from tonemodel.config.plain import with_corpus_defaults
from tonemodel.config.records import (
    FOR_FILES,
    AlignConfig,
    CheckConfig,
    CorpusConfig,
    DecodeConfig,
    ExportConfig,
    FilesConfig,
)
from tonemodel.corpus.readers.listing import find_files, recording_ids
from tonemodel.corpus.records import Utterance
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.media import MEDIA_SUFFIXES

C = TypeVar("C", bound=AlignConfig | CheckConfig | DecodeConfig | ExportConfig)
R = TypeVar("R")


def takes_recordings(run: Callable[[C], R]) -> Callable[[C], R]:
    """Decorate a verb's `run`. With `files`, its `data` describes them, and no features are kept without `cache=`."""

    @wraps(run)
    def with_files(config: C) -> R:
        if not config.files:
            for key in config.changed(*FOR_FILES):
                hint = "A corpus has its own transcripts." if key == "text" else f"For a corpus, write data.{key}=."
                raise TonemodelError(f"{key}= is for recordings that are named. {hint}")
            return run(config)
        data = config.data or checked(CorpusConfig, with_corpus_defaults({"layout": "demo"}))
        require(data.layout == "demo", "name recordings or give data=, but not both.")
        named_recordings(config.files)  # for its errors, before any model is loaded
        data = replace(
            data, layout="files", dictionary=config.dictionary, accent=config.accent, encoding=config.encoding
        )
        with TemporaryDirectory() as cache:
            return run(replace(config, data=data, cache=config.cache or cache))

    return with_files


def named_utterances(config: FilesConfig) -> list[Utterance]:
    """The recordings that are named, if any, each as a speaker of its own."""
    return [
        Utterance(name, AudioSource(path, channel=config.channel), name, config.text)
        for name, path in (named_recordings(config.files) if config.files else {}).items()
    ]


def named_recordings(names: Sequence[str]) -> dict[str, Path]:
    """The files named, and the audio and video files in the folders named.

    Each stands once, under its name without its extension. Files of one name get as many of their folders as tell them
    apart, as in `anna-01`, and within one folder their extensions.
    """
    files = []
    for name in names:
        like_text = len(names) > 1 and not re.search(r"[./\\]", name) and not os.path.lexists(name)
        require(not like_text, f"'{name}' is not a file. If it is what was said, write text={name}")
        path = existing(name, "recording")
        files += sorted(find_files(path, MEDIA_SUFFIXES)) if path.is_dir() else [path]
    require(files, f"there is no audio file in {', '.join(names)}.")
    return _distinct_names(files)


def _distinct_names(files: Sequence[Path]) -> dict[str, Path]:
    """Case does not tell names apart, since they also name the files of the results. A number is the last resort."""
    given = {Path(os.path.abspath(path)): path for path in files}  # noqa: PTH100, since links keep their names
    names = recording_ids(given, str.casefold)
    recordings, taken = {}, set[str]()
    for path in given:
        name, number = names[path], 1
        while name.casefold() in taken:
            number += 1
            name = f"{names[path]}-{number}"
        taken.add(name.casefold())
        recordings[name] = given[path]
    return recordings
