"""Adds tone scores to lattices or N-best lists, and finds the best paths again or the consensus of several systems."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tonemodel.clock import to_frame, to_seconds
from tonemodel.config.records import RescoreConfig
from tonemodel.corpus.records import Utterance
from tonemodel.errors import TonemodelError, existing, file_error, require
from tonemodel.evaluation.error_rates import Tokens, edits, shared_measures
from tonemodel.files import mark_as_read
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.kaldi_lattice import ACOUSTIC_SCALE
from tonemodel.formats.lattice import Lattice
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.predictor import Predictor, load
from tonemodel.languages.registry import require_mandarin
from tonemodel.languages.words import HANZI
from tonemodel.models.interfaces import WordScorer
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.pipelines.consensus import consensus_errors, voting_of, voting_settings
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.matrices import in_table_order
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.recognition import Recognition, best_tokens, claim_results, lattice_name, path_tokens
from tonemodel.pipelines.results import RecognitionResult
from tonemodel.progress import note, progress
from tonemodel.search.lattice.base_scores import base_syllable_scores
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.confusion import ConfusionNetwork
from tonemodel.search.lattice.paths import best_path, frame_tone_posteriors
from tonemodel.search.lattice.rescoring import ToneLattice, Weights, oracle_tones, score_tones
from tonemodel.search.lattice.source import LatticeSource
from tonemodel.search.lattice.timing import UNTIMED_PATHS
from tonemodel.search.tuning import tune, tune_voting

ORACLE = "oracle"
NO_MODEL = "none"

_LIST_SYLLABLE_WEIGHT = 5.0  # tuned on whisper-base's 5-best lists of Common Voice's dev split
_NEEDS_CTC = "syllable_weight= needs a model that scores base syllables, such as checkpoint=tone_ctc."
_TONAL_PINYIN = re.compile("[a-z][1-5]$")
_MAX_EXTRA_FRAMES = 50  # by which a lattice may be longer than its audio

_ScoredLattice = tuple[Utterance, ToneLattice]
_Systems = tuple[Utterance, list[ToneLattice]]


@writes_folder
def run(config: RescoreConfig, out: Output) -> RecognitionResult:
    _check(config)
    paths = _lattice_paths(config, out.folder)
    voting = voting_of(config, len(paths), config.system_weights)
    claim_results(config, out, voting)
    out.claim("tone_posteriors.npz")
    name, predictor = config.checkpoint, None
    if name == NO_MODEL:
        config = replace(config, tone_weight=0.0)
    elif name != ORACLE:
        predictor = load(name, config.device, config.cache, config.allow_code)
        name = predictor.checkpoint.name
        require_mandarin(predictor.model.inventory, "rescore")
        require(predictor.model.has_ctc or not config.syllable_weight, _NEEDS_CTC)
        require(
            config.max_entropy is None or not isinstance(predictor.model, WordScorer),
            "max_entropy= needs the tone posteriors of syllables, and this model scores whole words.",
        )
    corpus = Corpus.of(config, out, predictor.checkpoints if predictor else ())
    utterances = in_table_order(corpus.selected())
    results = Recognition(config, out, corpus, utterances)
    out.claim(*map(lattice_name, utterances))
    sources = _sources(config, paths, corpus, utterances)
    scored = _together(paths, [_scored(config, predictor, corpus, source) for source in sources])

    tuned: dict[str, Any] = {}
    if config.tune and (scored := list(scored)):
        tuned, voting = _tuned(config, config.tune, scored, results.references, voting)
        config = replace(config, **tuned)
    used, first_pass = {}, {}
    with MATRIX_WRITERS["npz"](out.draft, "tone_posteriors", 1) as write:
        for utterance, systems in scored:
            first_pass[table_key(utterance.id)] = best_tokens(systems[0].lattice)
            used = _weights(config, systems[0].lattice)._asdict()
            lattice = results.add(utterance, _rescored(config, systems), voting)
            write(utterance.id, frame_tone_posteriors(lattice, corpus.inventory))
    corpus.warn_of_unused(config, *["device"] * (not predictor))
    result = results.finish("rescore", {"model": name, **used, **voting_settings(voting)}, first_pass)
    return replace(result, tuned=tuned)


def _check(config: RescoreConfig) -> None:
    require(config.prune or config.checkpoint == ORACLE, "prune= is for checkpoint=oracle.")
    require(
        config.checkpoint != NO_MODEL or not (config.tone_weight and config.changed("tone_weight")),
        "tone_weight= needs a tone model, and not checkpoint=none.",
    )
    if config.checkpoint in (ORACLE, NO_MODEL):
        require(not config.syllable_weight, _NEEDS_CTC)
        require(
            not config.min_frames and config.max_entropy is None,
            f"min_frames= and max_entropy= are for tone models, and not for checkpoint={config.checkpoint}.",
        )


def _lattice_paths(config: RescoreConfig, folder: Path) -> list[Path]:
    """The file or folder of each system."""
    names = config.lattices
    require(names and all(names), "lattices= needs a file or folder, or a list such as [a,b].")
    paths = [existing(name, "lattices") for name in names]
    require(
        all(folder.resolve() != path.resolve() for path in paths),
        f"out={folder} holds the lattices to rescore, and the new ones would join them. Choose another out=.",
    )
    mark_as_read(*(file for path in paths for file in path.rglob("*")))
    return paths


def _sources(
    config: RescoreConfig, paths: list[Path], corpus: Corpus, utterances: Sequence[Utterance]
) -> list[LatticeSource]:
    kaldi = existing(config.words, "words") if config.words else None, config.word_aligned
    shared = corpus.pronouncer, lambda: corpus.aligner, corpus.cache, corpus.skipped
    sources = [LatticeSource(path, utterances, *shared, *kaldi) for path in paths]
    require(
        not any(kaldi) or any(source.kaldi_keys or not source.files for source in sources),
        f"words= and word_aligned= describe Kaldi's lattices, and there are none in {', '.join(map(str, paths))}.",
    )
    for source in sources:
        _describe(config, source, alone=len(sources) == 1)
    return sources


def _together(paths: Sequence[Path], systems: Sequence[Iterable[_ScoredLattice]]) -> Iterable[_Systems]:
    """The utterances that all the systems have. Their sources have listed the others as skipped."""
    first, *rest = systems
    if not rest:
        return ((utterance, [tones]) for utterance, tones in first)
    others = [{utterance.id: tones for utterance, tones in system} for system in rest]
    found = [(u, [tones, *(o[u.id] for o in others)]) for u, tones in first if all(u.id in o for o in others)]
    _check_alike(paths, [{one.word for _, own in found for one in own[n].lattice.labels} for n in range(len(paths))])
    return found


def _check_alike(paths: Sequence[Path], vocabularies: Sequence[set[str]]) -> None:
    """Systems can vote only if all write hanzi, or all write pinyin, with tones or without."""
    for name, pattern, fix in ("hanzi", HANZI, " Decode it with lm=."), ("tones", _TONAL_PINYIN, ""):
        has = [any(map(pattern.search, words)) for words in vocabularies]
        if all(has):
            return
        if any(has):
            cause = f"it has no {name}, so it cannot be combined with {paths[has.index(True)]}.{fix}"
            raise file_error(paths[has.index(False)], cause)


def _describe(config: RescoreConfig, source: LatticeSource, alone: bool) -> None:
    """Say what is assumed about the input, and where rescoring cannot change the result."""
    if source.kaldi_keys and config.acoustic_scale is None:
        note(f"Kaldi's lattices store no acoustic scale, so it is {ACOUSTIC_SCALE}. Set acoustic_scale= to 1 / LMWT.")
    if source.kaldi_keys and not source.word_aligned:
        note(f"Without word_aligned=true, each Kaldi lattice is rescored as its {UNTIMED_PATHS} best word sequences.")
    if alone and (single := source.without_choice):
        total = len(source.utterances)
        cause = f"{single} of {total} utterances have a single hypothesis, so there is nothing to choose"
        fix = "Give N-best lists or a folder with several runs' results. For Whisper, use: tonemodel decode asr=MODEL"
        require(single < total or not config.tune, f"{cause} and nothing to tune. {fix}")
        note(f"{cause}: their text is only aligned." + f" {fix}" * (single == total))


def _scored(
    config: RescoreConfig, predictor: Predictor | None, corpus: Corpus, source: LatticeSource
) -> Iterator[_ScoredLattice]:
    if predictor:
        yield from _by_model(config, predictor, corpus, source)
    elif config.checkpoint == ORACLE:
        for utterance in progress(corpus.timed(source.utterances, keep_suspect=True), "Rescoring"):
            if lattice := source.read(utterance):
                frames = to_frame(lattice.times.max()) + 1
                yield utterance, oracle_tones(lattice, frames, utterance.syllables, corpus.inventory, config.prune)
    else:
        for utterance in progress(source.utterances, "Reading"):
            if lattice := source.read(utterance):
                yield utterance, ToneLattice(lattice, np.zeros(len(lattice.said)))


def _by_model(
    config: RescoreConfig, predictor: Predictor, corpus: Corpus, source: LatticeSource
) -> Iterator[_ScoredLattice]:
    model, syllable_weight = predictor.model, config.syllable_weight
    if syllable_weight is None and source.lists and isinstance(model, Ensemble) and not model.tone_frames:
        syllable_weight = _LIST_SYLLABLE_WEIGHT
    for utterance, frames in predictor.features(source.utterances, corpus.skipped):
        if (lattice := source.read(utterance)) is None:
            continue
        if to_frame(lattice.times.max()) > len(frames) + _MAX_EXTRA_FRAMES:
            reason = f"the lattice lasts {lattice.times.max():.2f} s, and its audio {to_seconds(len(frames)):.2f} s"
            corpus.skipped.add(utterance.id, source.file(utterance), reason)
            continue
        lattice, tones = score_tones(lattice, frames, model, config.min_frames, config.max_entropy)
        if syllable_weight and isinstance(model, Ensemble):
            with torch.no_grad():
                posteriors = model.ctc_posteriors(torch.from_numpy(frames).to(model.device)).matrix("base_syllables")
            tones = tones + syllable_weight * base_syllable_scores(lattice, posteriors, model.inventory)
        yield utterance, ToneLattice(lattice, tones)


def _weights(config: RescoreConfig, lattice: Lattice) -> Weights:
    """The config's weights, with the lattice's own in place of any that is null."""
    penalty = lattice.word_penalty if config.word_penalty is None else config.word_penalty
    return Weights(config.acoustic_scale or lattice.acoustic_scale, penalty, config.tone_weight)


def _rescored(config: RescoreConfig, systems: Sequence[ToneLattice]) -> list[Lattice]:
    return [tones.rescored(_weights(config, tones.lattice)) for tones in systems]


def _tuned(
    config: RescoreConfig, method: str, scored: Sequence[_Systems], references: dict[str, Tokens], voting: Voting | None
) -> tuple[dict[str, Any], Voting | None]:
    """The settings with the fewest character errors, or syllable errors if there are no hanzi; and their voting.

    A single system's weights are tuned for its best paths, and then any voting for the consensus.
    """
    known = {key: systems for utterance, systems in scored if (key := table_key(utterance.id)) in references}
    firsts = {key: systems[0] for key, systems in known.items()}
    best = {key: best_tokens(tones.lattice) for key, tones in firsts.items()}
    if not (measures := shared_measures(list(known), references, best)):
        raise TonemodelError("tune= found no lattice whose words can be compared with its transcript.")
    first, *others = scored[0][1]
    tuned: dict[str, Any] = {}
    if not others:
        errors = _best_path_errors(firsts, references, measures[0])
        tuned = tune(errors, _weights(config, first.lattice), method)._asdict()
    if voting:
        networks = {
            key: ConfusionNetwork(_rescored(replace(config, **tuned), systems)) for key, systems in known.items()
        }
        voting = tune_voting(consensus_errors(networks, references, measures[0]), voting, method)
    return tuned | voting_settings(voting), voting


def _best_path_errors(
    lattices: dict[str, ToneLattice], references: dict[str, Tokens], measure: str
) -> Callable[[Weights], int]:
    """A function from weights to the count of errors in the lattices' best paths."""
    parts = {key: np.stack([t.lattice.acoustic, t.lattice.words, t.tones], axis=1) for key, t in lattices.items()}

    @cache
    def errors(key: str, path: tuple[int, ...]) -> int:
        return edits(references[key][measure], path_tokens(lattices[key].lattice, path)[measure]).errors

    return lambda weights: sum(
        errors(key, tuple(best_path(lattice, lattice.language + parts[key] @ weights)))
        for key, (lattice, _) in lattices.items()
    )
