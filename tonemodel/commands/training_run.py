"""The course of a training run: build the model, gather the examples, fit, save and report."""

import hashlib
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from tonemodel.commands.config import Config
from tonemodel.commands.corpora import Corpus, require_some
from tonemodel.commands.evaluate import assess, publish
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.errors import TonemodelError
from tonemodel.features.store import FeatureStore
from tonemodel.features.warping import warp_matrices
from tonemodel.inference.aligner import Aligner
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.progress import note
from tonemodel.training.calibration import calibrate
from tonemodel.training.data import Batches
from tonemodel.training.examples import Examples, examples_for
from tonemodel.training.fit import Training
from tonemodel.training.transcripts import TranscriptExamples

SPLIT_SEED = 0
"""Runs with different seeds share their splits, so that their scores compare."""


def train(config: Config, folder: Path) -> None:
    checkpoint = _starting_point(config)
    training = Training(checkpoint, {**config, **_built(config, "trainer"), **_built(config, "logger")}, folder)

    model, corpus = checkpoint.model, Corpus(config, skipped := Skipped())
    flat_start = isinstance(model, HMM) and not (config["aligner"] or corpus.alignments)
    splits = training_splits(corpus.utterances, SPLIT_SEED) if flat_start else _timed_splits(corpus)
    splits["train"] += _mixed_in(config, skipped, [*splits["dev"], *splits["test"]], flat_start)
    splits = {name: corpus.with_targets(model, utterances) for name, utterances in splits.items()}
    store = FeatureStore(checkpoint.recipe, corpus.cache)
    pack = store.pack(splits["train"], skipped)
    if isinstance(model, HMM):
        examples: Examples = TranscriptExamples(model, pack, skipped, corpus.pronouncer)
    else:
        examples = examples_for(model, pack, skipped)
    require_some(len(examples), "train on", skipped)
    checkpoint.trained_on = _provenance(config, pack.utterances, checkpoint.trained_on)

    def dev_examples() -> Examples:
        return examples_for(model, store.pack(splits["dev"], skipped), skipped)

    if training.is_main:
        note(f"Training {checkpoint.name} on {len(pack)} utterances, in {folder}")
    training.run(examples, None if flat_start else dev_examples())
    if not training.is_main:
        return
    if flat_start and isinstance(model, HMM):  # only now is there a model that can time the held-out splits
        for name in "dev", "test":
            splits[name] = corpus.timed(splits[name], keep_suspect=True, aligner=Aligner(checkpoint))
        if dev := dev_examples():
            calibrate(model, Batches(dev, config["batch_size"]))
    checkpoint.save(folder / "model.ckpt")
    predictor = Predictor(checkpoint, corpus.cache)
    found = {name: assess(predictor, splits[name], skipped) for name in ("test", "dev") if splits[name]}
    publish(folder, checkpoint, corpus, {name: one for name, one in found.items() if one}, training.history)


def _starting_point(config: Config) -> Checkpoint:
    """The checkpoint to fine-tune, or an untrained one."""
    torch.manual_seed(config["seed"])
    load = partial(Checkpoint.load, allow_code=config["allow_code"])
    checkpoint = (
        load(config["init"]) if config["init"] else Checkpoint.create(config["model"], config["features"], load)
    )
    if isinstance(checkpoint.model, HMM) and checkpoint.model.warps is not None:
        checkpoint.model.warps.copy_(torch.from_numpy(warp_matrices(checkpoint.recipe)))
    return checkpoint


def _mixed_in(config: Config, skipped: Skipped, held_out: list[Utterance], flat_start: bool) -> list[Utterance]:
    """The training utterances of the corpora in `mix`, without any version of a recording that is held out."""
    banned, found = {replace(u.audio, call=None) for u in held_out}, []
    for data in config["mix"].values():
        corpus = Corpus(config, skipped, data)
        more = [
            u for u in corpus.utterances if u.split in (None, "train") and replace(u.audio, call=None) not in banned
        ]
        found += more if flat_start and not corpus.alignments else corpus.timed(more)
    return found


def _timed_splits(corpus: Corpus) -> dict[str, list[Utterance]]:
    splits = training_splits(corpus.utterances, SPLIT_SEED)
    timed = {u.id: u for u in corpus.timed([u for utterances in splits.values() for u in utterances])}
    return {name: [timed[u.id] for u in utterances if u.id in timed] for name, utterances in splits.items()}


def _built(config: Config, section: str) -> Config:
    """The section, with whatever has a `_target_` built: callbacks, strategies, loggers."""
    if "_target_" not in str(config[section]):
        return {}
    try:
        return {section: instantiate(config[section], _convert_="all")}
    except InstantiationException as error:
        raise TonemodelError(" ".join(str(error).split())) from error


def _provenance(config: Config, utterances: list[Utterance], earlier: dict[str, Any]) -> dict[str, Any]:
    """What the checkpoint says of its training data. It names no path, so that it can be shared."""
    listing = "\n".join(f"{u.id} {' '.join(s.pinyin for s in u.syllables)}" for u in utterances)
    return {
        "corpora": [data["layout"] for data in (config["data"], *config["mix"].values())],
        "utterances": len(utterances),
        "speakers": len({utterance.speaker for utterance in utterances}),
        "digest": hashlib.sha256(listing.encode(errors="replace")).hexdigest()[:16],
        **({"fine_tuned_from": earlier} if earlier else {}),
    }
