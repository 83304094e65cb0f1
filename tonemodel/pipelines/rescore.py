"""Adds tone scores to lattices or N-best lists, and finds the best paths again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import torch

from tonemodel.clock import to_frame, to_seconds
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.evaluation.error_rates import Tokens, edits, shared_measures
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.kaldi_lattice import ACOUSTIC_SCALE
from tonemodel.formats.lattice import Lattice
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.predictor import Predictor, load
from tonemodel.models.interfaces import CTCModel, WordScorer
from tonemodel.pipelines.config import Config
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.folders import output_folder
from tonemodel.pipelines.matrices import in_table_order
from tonemodel.pipelines.recognition import Recognition, check_weights, path_tokens
from tonemodel.pipelines.results import RecognitionResult
from tonemodel.progress import note, progress
from tonemodel.search.lattice.base_scores import base_syllable_scores
from tonemodel.search.lattice.paths import best_path, frame_tone_posteriors
from tonemodel.search.lattice.rescoring import ToneLattice, Weights, oracle_tones, score_tones
from tonemodel.search.lattice.source import LatticeSource
from tonemodel.search.lattice.timing import UNTIMED_PATHS
from tonemodel.search.lattice.tuning import tune

ORACLE = "oracle"

_LIST_SYLLABLE_WEIGHT = 5.0  # tuned on whisper-base's 5-best lists of Common Voice's dev split
_NEEDS_CTC = "syllable_weight= needs a model that scores base syllables, such as checkpoint=tone_ctc."
_MAX_EXTRA_FRAMES = 50  # by which a lattice may be longer than its audio

_ScoredLattice = tuple[Utterance, ToneLattice]


def run(config: Config) -> RecognitionResult:
    check_weights(config, "acoustic_scale", "word_penalty", "syllable_weight", "max_entropy")
    require((config["syllable_weight"] or 0) >= 0, "syllable_weight cannot be negative.")
    require((config["max_entropy"] or 0) >= 0, "max_entropy cannot be negative.")
    require(config["prune"] or config["checkpoint"] == ORACLE, "prune= is for checkpoint=oracle.")
    require(min(config["tone_weight"], config["min_frames"]) >= 0, "tone_weight and min_frames cannot be negative.")
    require(config["acoustic_scale"] is None or config["acoustic_scale"] > 0, "acoustic_scale must be positive.")
    folder, skipped, path = output_folder(config, "rescore"), Skipped(), existing(config["lattices"], "lattices")
    require(
        folder.resolve() not in (path.resolve(), path.resolve().parent),
        f"out={folder} holds the lattices to rescore, and their results would be lost. Choose another out=.",
    )
    predictor = None
    if config["checkpoint"] != ORACLE:
        predictor = load(config["checkpoint"], config["device"], config["cache"], config["allow_code"])
    corpus = Corpus(config, skipped, checkpoints=predictor.checkpoints if predictor else ())
    utterances = in_table_order(corpus.selected())
    results = Recognition(config, folder, corpus, utterances)
    kaldi = config["words"] and existing(config["words"], "words"), config["word_aligned"]
    source = LatticeSource(path, utterances, corpus.pronouncer, lambda: corpus.aligner, corpus.cache, skipped, *kaldi)
    _describe(config, source)
    name = predictor.checkpoint.name if predictor else ORACLE
    scored = _by_model(config, predictor, corpus, source) if predictor else _by_oracle(config, corpus, source)

    weights, first_pass = None, {}
    if config["tune"] and (scored := list(scored)):
        start = _weights(config, scored[0][1].lattice)
        weights = tune(_error_counter(scored, results.references), start, config["tune"])
    used = {}
    with MATRIX_WRITERS["npz"](folder, "tone_posteriors") as writer:
        for utterance, tones in scored:
            first_pass[table_key(utterance.id)] = path_tokens(tones.lattice, best_path(tones.lattice))
            own = weights or _weights(config, tones.lattice)
            lattice, used = tones.rescored(own), own._asdict()
            results.add(utterance, lattice)
            writer.write(utterance.id, frame_tone_posteriors(lattice))
    result = results.finish("rescore", {"model": name, **used}, first_pass)
    return replace(result, tuned=used) if weights else result


def _describe(config: Config, source: LatticeSource) -> None:
    """Say what is assumed about the input, and where rescoring cannot change the result."""
    if source.kaldi_keys and config["acoustic_scale"] is None:
        note(f"Kaldi's lattices store no acoustic scale, so it is {ACOUSTIC_SCALE}. Set acoustic_scale= to 1 / LMWT.")
    if source.kaldi_keys and not source.word_aligned:
        note(f"Without word_aligned=true, each Kaldi lattice is rescored as its {UNTIMED_PATHS} best word sequences.")
    if single := source.without_choice:
        total = len(source.utterances)
        cause = f"{single} of {total} utterances have a single hypothesis, so there is nothing to choose"
        fix = "Give N-best lists or a folder with several runs' results. For Whisper, use: tonemodel decode asr=MODEL"
        require(single < total or not config["tune"], f"{cause} and nothing to tune. {fix}")
        note(f"{cause}: their text is only aligned." + f" {fix}" * (single == total))


def _by_oracle(config: Config, corpus: Corpus, source: LatticeSource) -> Iterable[_ScoredLattice]:
    require(not config["syllable_weight"], _NEEDS_CTC)
    require(not config["min_frames"], "the oracle knows the tones of short syllables too, so leave min_frames at 0.")
    require(config["max_entropy"] is None, "the oracle is never unsure, so leave out max_entropy.")
    timed = progress(corpus.timed(source.utterances, keep_suspect=True), "Rescoring")
    return (
        (utterance, oracle_tones(lattice, to_frame(lattice.times.max()) + 1, utterance.syllables, config["prune"]))
        for utterance in timed
        if (lattice := source.read(utterance))
    )


def _by_model(config: Config, predictor: Predictor, corpus: Corpus, source: LatticeSource) -> Iterable[_ScoredLattice]:
    model, syllable_weight = predictor.model, config["syllable_weight"]
    require(isinstance(model, CTCModel) or not syllable_weight, _NEEDS_CTC)
    require(
        config["max_entropy"] is None or not isinstance(model, WordScorer),
        "max_entropy= needs the tone posteriors of syllables, and this model scores whole words.",
    )
    if syllable_weight is None and source.lists:
        syllable_weight = _LIST_SYLLABLE_WEIGHT

    @torch.no_grad()
    def score(lattice: Lattice, frames: np.ndarray) -> ToneLattice:
        lattice, tones = score_tones(lattice, frames, model, config["min_frames"], config["max_entropy"])
        if syllable_weight and isinstance(model, CTCModel):
            posteriors = model.ctc_posteriors(torch.from_numpy(frames).to(model.device))
            tones = tones + syllable_weight * base_syllable_scores(lattice, posteriors.matrix("base_syllables"))
        return ToneLattice(lattice, tones)

    def scored() -> Iterator[_ScoredLattice]:
        for utterance, frames in predictor.features(source.utterances, corpus.skipped):
            if (lattice := source.read(utterance)) is None:
                continue
            if to_frame(lattice.times.max()) > len(frames) + _MAX_EXTRA_FRAMES:
                reason = f"the lattice lasts {lattice.times.max():.2f} s, and its audio {to_seconds(len(frames)):.2f} s"
                corpus.skipped.add(utterance.id, source.file(utterance), reason)
            else:
                yield utterance, score(lattice, frames)

    return scored()


def _weights(config: Config, lattice: Lattice) -> Weights:
    """The config's weights, with the lattice's own in place of any that is null."""
    return Weights(*(getattr(lattice, key) if config[key] is None else config[key] for key in Weights._fields))


def _error_counter(scored: Sequence[_ScoredLattice], references: dict[str, Tokens]) -> Callable[[Weights], int]:
    """A function from weights to the count of character errors, or of syllable errors if there are no hanzi."""
    lattices = {key: tones for utterance, tones in scored if (key := table_key(utterance.id)) in references}
    best = {key: path_tokens(tones.lattice, best_path(tones.lattice)) for key, tones in lattices.items()}
    if not (measures := shared_measures(list(lattices), references, best)):
        raise TonemodelError("tune= found no lattice whose words can be compared with its transcript.")
    parts = {key: np.stack([t.lattice.acoustic, t.lattice.words, t.tones], axis=1) for key, t in lattices.items()}

    @cache
    def errors(key: str, path: tuple[int, ...]) -> int:
        return edits(references[key][measures[0]], path_tokens(lattices[key].lattice, path)[measures[0]]).errors

    return lambda weights: sum(
        errors(key, tuple(best_path(lattice, lattice.language + parts[key] @ weights)))
        for key, (lattice, _) in lattices.items()
    )
