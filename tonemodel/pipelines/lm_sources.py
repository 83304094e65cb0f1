"""Reads the texts that a language model is estimated from, and keeps dev and test sentences out of them."""

from dataclasses import replace
from typing import NamedTuple

from tonemodel.config.records import LMConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.errors import existing, require
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.markers import without_markers
from tonemodel.languages.registry import default_inventory, language_of
from tonemodel.pipelines.corpora import Corpus
from tonemodel.progress import note
from tonemodel.search.lm.sentences import normalised
from tonemodel.search.lm.sources import lines_without, read_lines, read_sources, without_sentences


class Texts(NamedTuple):
    sources: dict[str, list[str]]  # each source's lines
    is_list: bool  # whether `texts` is a list rather than one path
    held_out: list[str]  # empty if a part of the sources must serve
    held_out_name: str
    pronouncer: Language


def read_texts(config: LMConfig, skipped: Skipped) -> Texts:
    sources = read_sources(config.texts)
    held_out: list[str] = []
    name, pronouncer, excluded = "a part of the sources", language_of(default_inventory()), set()
    if config.held_out:
        name, held_out = config.held_out, read_lines(existing(config.held_out, "held_out"))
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
            held_out = lines_without(held_out, test, "held-out sentences that are also in the test split")
            require(held_out, f"{name}: these are the test split's sentences, which must not choose the weights.")
        elif split == "train" and (held_out := _transcripts([u for u in utterances if u.split == "dev"])):
            name = "the dev split"
    return Texts(without_sentences(sources, excluded), isinstance(config.texts, tuple), held_out, name, pronouncer)


def _transcripts(utterances: list[Utterance]) -> list[str]:
    return [without_markers(text) for utterance in utterances if (text := utterance.text or utterance.pinyin)]
