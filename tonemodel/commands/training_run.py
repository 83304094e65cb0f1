"""The course of a training run: build the model, gather the examples, fit, save and report."""

import hashlib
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
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor
from tonemodel.progress import note
from tonemodel.training.examples import examples_for
from tonemodel.training.fit import Training

SPLIT_SEED = 0
"""Runs with different seeds share their splits, so that their scores compare."""


def train(config: Config, folder: Path) -> None:
    torch.manual_seed(config["seed"])
    if config["init"]:
        checkpoint = Checkpoint.load(config["init"], config["allow_code"])
    else:
        checkpoint = Checkpoint.create(config["model"], config["features"])
    training = Training(checkpoint, {**config, **_built(config, "trainer"), **_built(config, "logger")}, folder)

    skipped = Skipped()
    corpus = Corpus(config, skipped)
    splits = _timed_splits(corpus)
    for data in config["mix"].values():
        extra = Corpus(config, skipped, data)
        splits["train"] += extra.timed([u for u in extra.utterances if u.split in (None, "train")])
    store = FeatureStore(checkpoint.recipe, corpus.cache)
    packs = {name: store.pack(splits[name], skipped) for name in ("train", "dev")}
    examples = {name: examples_for(checkpoint.model, pack, skipped) for name, pack in packs.items()}
    require_some(len(examples["train"]), "train on", skipped)
    checkpoint.trained_on = _provenance(config, packs["train"].utterances, checkpoint.trained_on)

    if training.is_main:
        note(f"Training {checkpoint.name} on {len(packs['train'])} utterances, in {folder}")
    training.run(examples["train"], examples["dev"], fine_tune=bool(config["init"]))
    if not training.is_main:
        return
    checkpoint.save(folder / "model.ckpt")
    predictor = Predictor(checkpoint, corpus.cache)
    found = {name: assess(predictor, splits[name], skipped) for name in ("test", "dev") if splits[name]}
    publish(folder, checkpoint, corpus, {name: one for name, one in found.items() if one}, training.history)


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
