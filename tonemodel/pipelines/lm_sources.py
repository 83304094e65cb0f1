"""Reads the texts that a language model is estimated from, and keeps dev and test sentences out of them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from tonemodel.config.records import LMConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.errors import existing, file_error, require
from tonemodel.formats.text import numbered_lines
from tonemodel.languages.mandarin.markers import without_markers
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.manifest import without_results
from tonemodel.pipelines.corpora import Corpus
from tonemodel.progress import note
from tonemodel.search.lm.sentences import normalised


class Texts(NamedTuple):
    sources: dict[str, list[str]]  # each source's lines
    is_list: bool  # whether `texts` is a list rather than one path
    held_out: list[str]  # empty if a part of the sources must serve
    held_out_name: str
    pronouncer: Pronouncer


def read_texts(config: LMConfig, skipped: Skipped) -> Texts:
    sources = read_sources(config.texts)
    held_out: list[str] = []
    name, pronouncer, excluded = "a part of the sources", Pronouncer(), set()
    if config.held_out:
        name, held_out = config.held_out, _read_lines(existing(config.held_out, "held_out"))
        require(held_out, f"{name}: the held-out text is empty.")
        excluded = set(map(normalised, held_out))
    if config.data:
        corpus = Corpus(replace(config.data, encoding=config.data.encoding or config.encoding), skipped, config.cache)
        utterances, pronouncer = corpus.utterances, corpus.pronouncer
        split = corpus.data.split or ("train" if any(u.split for u in utterances) else "all")
        if split == "all" and not corpus.data.split:
            note("The corpus has no splits, so all of it is used. To score on a part of it, add data.split=train.")
        sources[f"data ({split})"] = _transcripts(select_split(utterances, split))
        excluded |= {normalised(u.text) for u in utterances if u.text and u.split != split != "all"}
        if held_out:
            test = {normalised(text) for text in _transcripts([u for u in utterances if u.split == "test"])}
            held_out = _without(held_out, test, "held-out sentences that are also in the test split")
            require(held_out, f"{name}: these are the test split's sentences, which must not choose the weights.")
        elif split == "train" and (held_out := _transcripts([u for u in utterances if u.split == "dev"])):
            name = "the dev split"
    return Texts(without_sentences(sources, excluded), isinstance(config.texts, tuple), held_out, name, pronouncer)


def read_sources(paths: str | Sequence[str] | None) -> dict[str, list[str]]:
    """The lines of each file or folder of `texts=`."""
    sources: dict[str, list[str]] = {}
    for path in filter(None, [paths] if isinstance(paths, str) else paths or ()):
        require(path not in sources, f"texts lists '{path}' twice.")
        sources[path] = _read_lines(existing(path, "texts"))
    return sources


def without_sentences(sources: dict[str, list[str]], excluded: set[str]) -> dict[str, list[str]]:
    """The sources without the lines whose `normalised` form is excluded."""
    if not excluded:
        return sources
    what = "sentences that are also held out or in the corpus's other splits"
    return {source: _without(lines, excluded, f"{what}, from {source}") for source, lines in sources.items()}


def _read_lines(path: Path) -> list[str]:
    files = without_results(sorted([*path.rglob("*.txt"), *path.rglob("*.txt.gz")])) if path.is_dir() else [path]
    if not files:
        raise file_error(path, "the folder holds no .txt files.")
    return [line for file in files for _, line in numbered_lines(file)]


def _transcripts(utterances: list[Utterance]) -> list[str]:
    return [without_markers(text) for utterance in utterances if (text := utterance.text or utterance.pinyin)]


def _without(lines: list[str], excluded: set[str], what: str) -> list[str]:
    kept = [line for line in lines if normalised(line) not in excluded]
    if len(kept) < len(lines):
        note(f"Left out {len(lines) - len(kept)} {what}.")
    return kept
