"""Estimates a word n-gram language model and its lexicon from text."""

import math
import zlib
from collections.abc import Callable, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from tonemodel.config.records import LMConfig
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import existing, require
from tonemodel.files import write_json
from tonemodel.formats.arpa import Ngrams, write_arpa
from tonemodel.formats.lexicon import Entry, read_word_list, write_entries
from tonemodel.memory import collection_paused
from tonemodel.pipelines.lm_sources import Texts, read_texts
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import Result
from tonemodel.progress import note, progress
from tonemodel.search.lm.estimation import UNKNOWN, Estimate, estimate, segment_lines
from tonemodel.search.lm.lexicon import spelling
from tonemodel.search.lm.mixture import Counts, Mixture, Sentences, tuned
from tonemodel.search.lm.sentences import SENTENCES, write_sentences

HELD_OUT_EVERY = 20  # without a held-out text, about one in this many of the sources' lines is held out
LIST_POWER = 0.5  # the list's counts stand in for unseen words, whose distribution is flatter; chosen on dev
POOLED = "all pooled"


def _model_name(order: int) -> str:
    return {2: "bigram", 3: "trigram"}.get(order, f"{order}gram")


@writes_folder
@collection_paused()
def run(config: LMConfig, out: Output) -> Result:
    require(config.texts or config.data, "give texts=, or a corpus as data= and data.root=, or both.")
    config.warn_of_unused("lm reads only text", "data.alignments", "data.telephone", *["cache"] * (not config.data))
    if not config.word_list:
        config.warn_of_unused("there is no word_list= to fill the vocabulary from", "vocabulary")
    out.claim("lexicon.txt", "lm.json", SENTENCES, *(f"{_model_name(order)}.arpa" for order in (2, config.order)))
    folder, skipped = out.draft, Skipped()
    listed = read_word_list(existing(config.word_list, "word_list")) if config.word_list else {}
    texts = read_texts(config, skipped)
    if skipped:
        note(skipped.summary())
    lines = list(chain.from_iterable(texts.sources.values()))

    def learn(text: list[str]) -> Estimate:
        shown = progress(text, "Pronouncing")
        return estimate(shown, listed, config.vocabulary, texts.pronouncer, config.min_count)

    words = learn(lines)
    note(f"The text's perplexity per syllable, at each iteration: {', '.join(f'{p:.1f}' for p in words.perplexities)}")

    models: dict[int, Ngrams] = {2: words.ngrams}
    scores: dict[str, Any] = {}
    if config.order > 2 or texts.is_list or config.held_out or config.interpolate:
        interpolate = texts.is_list if config.interpolate is None else config.interpolate
        models, scores = _tuned_models(texts, words, learn, sorted({2, config.order}), interpolate)
    entries = (Entry(word, list(map(spelling, said)), math.exp(score)) for word, said, score in words.lexicon)
    write_entries(folder / "lexicon.txt", entries)
    for order, ngrams in models.items():
        write_arpa(folder / f"{_model_name(order)}.arpa", ngrams)
    write_sentences(folder, lines)
    counts = {f"{_model_name(order)}s": len(ngrams[-1]) for order, ngrams in models.items()}
    metrics = {"words": len({entry.word for entry in words.lexicon}), **counts, "lines": len(lines), **scores}
    write_json(folder / "lm.json", metrics)
    return Result(folder, metrics, list(skipped))


def _tuned_models(
    texts: Texts, words: Estimate, learn: Callable[[list[str]], Estimate], orders: Sequence[int], interpolate: bool
) -> tuple[dict[int, Ngrams], dict[str, Any]]:
    """A modified Kneser-Ney model of each order, and their weights and held-out perplexities.

    `words` is what `learn` gave for all the sources. A part that is held out of them has no say in the vocabulary and
    the segmentation with which it is scored.
    """
    whole = _by_source(texts.sources, words)
    for name, sentences in zip(texts.sources, whole, strict=True):
        require(sentences, f"{name}: there is no text to learn from. Write hanzi, or pinyin with tones.")
    groups: dict[str, Sequence[int]] = {POOLED: range(len(whole))}
    if interpolate and len(whole) > 1:
        groups = {name: [number] for number, name in enumerate(texts.sources)} | groups

    kept, known, lines = whole, words, texts.held_out
    if not lines and (lines := _hold_out(texts.sources, words)):
        taken = set(lines)
        rest = {name: [line for line in source if line not in taken] for name, source in texts.sources.items()}
        known = learn(list(chain(*rest.values())))
        kept = _by_source(rest, known)
    held_out = segment_lines(lines, known, texts.pronouncer)
    if not held_out.syllables:
        require(not texts.held_out, f"{texts.held_out_name}: the held-out text has no word of the vocabulary.")
        require(len(groups) == 1, "the text is too short to hold some out. Give held_out=, or interpolate=false.")
        note("The text is too short to hold some out, so no perplexity is measured.")
        counts = Counts(whole, _prior(words), orders[-1])
        pooled = (Mixture(order, [groups[POOLED]], np.ones(1)) for order in orders)
        return {one.order: counts.ngrams(one.probabilities(counts)) for one in pooled}, {}

    def perplexity(log_likelihood: float) -> float:
        return math.exp(-log_likelihood / held_out.syllables)

    counts = Counts(kept, _prior(known), orders[-1], held_out.sentences)
    final = counts if kept is whole else Counts(whole, _prior(words), orders[-1])
    models, reports = {}, {}
    for order in orders:
        mixture, scores = tuned(counts, list(groups.values()), order)
        models[order] = final.ngrams(mixture.probabilities(final))
        reports[_model_name(order)] = {
            "perplexity": perplexity(scores.merged),
            "bigram_level_perplexity": perplexity(scores.bigram_level),
            "weights": dict(zip(groups, mixture.weights.tolist(), strict=True)),
            "source_perplexities": dict(zip(groups, map(perplexity, scores.groups), strict=True)),
        }
    unknown = sum(sentence.count(UNKNOWN) for sentence in held_out.sentences)
    described = {"name": texts.held_out_name, "syllables": held_out.syllables, "unknown": unknown}
    return models, {"held_out": described, "models": reports}


def _by_source(sources: dict[str, list[str]], words: Estimate) -> list[Sentences]:
    """Each source's sentences as words. `words` was estimated from these sources, in their order."""
    remaining = iter(words.lines)
    return [list(chain(*islice(remaining, len(lines)))) for lines in sources.values()]


def _prior(words: Estimate) -> dict[str, float]:
    return {word: count**LIST_POWER for word, count in words.weights.items()}


def _hold_out(sources: dict[str, list[str]], words: Estimate) -> list[str]:
    """Some of the sources' lines, but never all. They are chosen by their words, so that copies stay together."""
    spelt = ("".join(chain(*sentences)) for sentences in words.lines)
    usable = [(line, text) for line, text in zip(chain(*sources.values()), spelt, strict=True) if text]
    chosen = [line for line, text in usable if zlib.crc32(text.encode()) % HELD_OUT_EVERY == 0]
    return chosen if len(chosen) < len(usable) else []
