"""One reader per corpus layout. A reader lists utterances; it decodes no audio, and guesses no speaker.

A new layout is a function `(root, skipped, *, options...) -> Iterable[Utterance]` in `READERS`, and a YAML file
in `configs/data/`.
"""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.readers.aishell import read_aishell1, read_aishell3
from tonemodel.corpus.readers.commonvoice import read_commonvoice
from tonemodel.corpus.readers.folder import read_folder
from tonemodel.corpus.readers.kaldi import read_kaldi
from tonemodel.corpus.readers.lhotse import read_lhotse
from tonemodel.corpus.readers.listing import with_distinct_ids
from tonemodel.corpus.readers.speakers import with_guessed_speakers
from tonemodel.corpus.readers.table import read_utterance_table
from tonemodel.corpus.readers.thchs30 import read_thchs30
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, check_choice, existing, file_error, require
from tonemodel.formats.audio import check_channel
from tonemodel.formats.telephone import Call

READERS: dict[str, Callable[..., Iterable[Utterance]]] = {
    "aishell1": read_aishell1,
    "aishell3": read_aishell3,
    "commonvoice": read_commonvoice,
    "folder": read_folder,
    "kaldi": read_kaldi,
    "lhotse": read_lhotse,
    "table": read_utterance_table,
    "thchs30": read_thchs30,
}


def read_corpus(
    layout: str,
    skipped: Skipped,
    root: Path | str | None = None,
    *,
    cache: Path | None = None,
    channel: int | None = None,
    telephone: int | None = None,
    speaker_level: int | None = None,
    **options: Any,
) -> list[Utterance]:
    """The utterances of a corpus, with distinct ids and absolute audio paths.

    Audio without text is returned with `text=None`; text without audio is added to `skipped`. `channel` picks one
    channel of every recording, and `cache` is where the demo corpus keeps its audio. `telephone` is the seed of
    simulated calls that all the audio passes through. Speakers that the corpus does not name are taken from the
    folders at `speaker_level`, or guessed.
    """
    check_choice("corpus layout", layout, (*READERS, "demo"))
    _check_options(layout, READERS.get(layout, demo_corpus), options)
    require(telephone is None or type(telephone) is int, "data.telephone must be a seed, such as 1, or null.")
    if layout == "demo":
        require(root is None and channel is None, "the demo corpus is synthetic: it takes no root and no channel")
        if cache is None:
            raise TonemodelError("the demo corpus needs a cache folder for its audio")
        return _by_telephone(demo_corpus(Path(cache).absolute(), **options), telephone)
    if root is None or root == "":
        raise TonemodelError(f"data={layout} needs data.root, the folder of the corpus")
    check_channel(channel, "data.channel")
    folder, skipped_before = existing(str(root), "data.root").resolve(), len(skipped)
    utterances = with_distinct_ids(READERS[layout](folder, skipped, **options))
    if not utterances:
        why = skipped.summary() if len(skipped) > skipped_before else f"Is it laid out as data={layout} expects?"
        raise file_error(root, f"found no utterance with audio. {why}")
    utterances = with_guessed_speakers(utterances, folder, speaker_level)
    if channel is not None:
        utterances = [replace(u, audio=replace(u.audio, channel=channel)) for u in utterances]
    return _by_telephone(utterances, telephone)


def _by_telephone(utterances: list[Utterance], seed: int | None) -> list[Utterance]:
    if seed is None:
        return utterances
    return [replace(u, audio=replace(u.audio, call=Call.draw(seed, u.speaker, u.id))) for u in utterances]


def _check_options(layout: str, reader: Callable[..., object], options: Iterable[str]) -> None:
    parameters = inspect.signature(reader).parameters.values()
    known = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
    for option in options:
        check_choice(f"option of data={layout}", option, known)
