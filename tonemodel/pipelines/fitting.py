"""The steps of a training run: build the model, load the examples, fit, save and report."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from tonemodel.corpus.copies import perturbed_copies
from tonemodel.corpus.leaks import without_leaks
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.errors import TonemodelError
from tonemodel.features.storage.cache import digest
from tonemodel.features.storage.store import FeatureStore
from tonemodel.inference.aligner import Aligner
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor
from tonemodel.inference.tandem import networks_of
from tonemodel.models.interfaces import BigramModel, GenderDependent
from tonemodel.pipelines.bigram_counts import count_bigram
from tonemodel.pipelines.config import Config, listed_paths
from tonemodel.pipelines.corpora import Corpus, cache_folder, require_some
from tonemodel.pipelines.evaluate import assess, write_scores
from tonemodel.pipelines.held_out import SPLIT_SEED, for_fine_tuning, training_overlap, write_split
from tonemodel.pipelines.lm_sources import read_sources
from tonemodel.pipelines.provenance import provenance
from tonemodel.pipelines.results import ScoreResult
from tonemodel.progress import note
from tonemodel.training.calibration import calibrate_bigram
from tonemodel.training.examples import Examples
from tonemodel.training.fit import Training
from tonemodel.training.genders import fit_genders
from tonemodel.training.kinds import held_out_examples, learns_from_text, training_examples


def train(config: Config, folder: Path) -> ScoreResult:
    checkpoint = _initial_checkpoint(config, folder / "last.ckpt")
    objects = _instantiated(config, "trainer") | _instantiated(config, "logger") | _instantiated(config, "callbacks")
    training = Training(checkpoint, config | objects, folder)
    model, skipped = checkpoint.model, Skipped()
    checkpoint.recipe.to(training.trainers.device)
    texts = read_sources(listed_paths(config["texts"]))

    def dev_examples() -> Examples:
        return held_out_examples(model, store.pack(splits["dev"], skipped), skipped)

    lock = cache_folder(config) / "locks" / digest([config["data"], checkpoint.recipe.settings])
    with training.trainers.one_rank_first(lock):
        corpus = Corpus(config | {"device": training.trainers.device}, skipped, recipe=checkpoint.recipe)
        flat_start = learns_from_text(model) and not (config["aligner"] or corpus.alignments)
        listed = training_splits(for_fine_tuning(corpus.utterances, checkpoint.split), SPLIT_SEED, skipped)
        splits = _prepared(listed, corpus, flat_start)
        splits = {name: corpus.with_targets(model, utterances) for name, utterances in splits.items()}
        store = FeatureStore(checkpoint.recipe, corpus.cache)
        pack = store.pack(splits["train"], skipped)
        dev = None if flat_start else dev_examples()
    examples = training_examples(model, pack, skipped, corpus.pronouncer)
    require_some(len(examples), "train on", skipped)
    checkpoint.trained_on = provenance(config, pack.utterances, checkpoint.trained_on)
    checkpoint.split = StoredSplit.of(listed | {"train": pack.utterances}, checkpoint.split)

    if training.is_main:
        note(f"Training {checkpoint.name} on {len(pack)} utterances, in {folder}")
    training.run(examples, dev)
    if not training.is_main or training.trainers.fast_dev_run:
        return ScoreResult(folder, {}, list(skipped), {})
    if isinstance(model, GenderDependent) and model.has_genders:
        fit_genders(model, examples, pack.utterances, corpus.cache)
    if isinstance(model, BigramModel):
        count_bigram(model, corpus, pack.utterances, texts, held_out=[*listed["dev"], *listed["test"]])
        calibrate_bigram(model, dev)
    if flat_start:  # only now is there a model that can align the held-out splits
        for name in "dev", "test":
            splits[name] = corpus.timed(splits[name], keep_suspect=True, aligner=Aligner(checkpoint).backend)
        training.calibrate(dev_examples())
    checkpoint.drop_teacher()
    checkpoint.recipe.to(training.trainers.device)
    checkpoint.save(folder / "model.ckpt")
    write_split(folder / "split.tsv", listed)
    predictor = Predictor(checkpoint, corpus.cache)
    scored = {name: assess(predictor, splits[name], skipped) for name in ("test", "dev") if splits[name]}
    for name, assessment in scored.items():
        assessment.metrics["training_overlap"] = training_overlap([checkpoint], splits[name])
    return write_scores(
        folder, checkpoint, corpus, {name: one for name, one in scored.items() if one}, training.history
    )


def _initial_checkpoint(config: Config, last: Path) -> Checkpoint:
    """The checkpoint to fine-tune, or an untrained one.

    The model of `init=` or of a tandem stream may be replaced before a run resumes, as a shipped one is by a new
    release. If its features, settings or training data differ, the run goes on with its own copy in `last`.
    """
    torch.manual_seed(config["seed"])
    load = partial(Checkpoint.load, allow_code=config["allow_code"])
    initial = load(config["init"]) if config["init"] else Checkpoint.create(config["model"], config["features"], load)
    if last.exists() and (config["init"] or networks_of(initial.recipe)):
        stored = load(last)
        origin = stored.trained_on.get("fine_tuned_from", {})
        other_model = config["init"] and (stored.settings, origin) != (initial.settings, initial.trained_on)
        if other_model or stored.recipe.settings != initial.recipe.settings:
            return replace(stored, trained_on=origin)
    return initial


def _prepared(splits: dict[str, list[Utterance]], corpus: Corpus, flat_start: bool) -> dict[str, list[Utterance]]:
    """The splits with `mix` and `copies` added, aligned unless the model trains without alignments (flat start)."""
    if not flat_start:
        timed = {u.id: u for u in corpus.timed([u for utterances in splits.values() for u in utterances])}
        splits = {name: [timed[u.id] for u in utterances if u.id in timed] for name, utterances in splits.items()}
    mixed = _mixed_in(corpus, [*splits["dev"], *splits["test"]], flat_start)
    amounts = corpus.config["copies"]
    copies = [*perturbed_copies(splits["train"], amounts["data"]), *perturbed_copies(mixed, amounts["mix"])]
    return splits | {"train": [*splits["train"], *mixed, *copies]}


def _mixed_in(main: Corpus, held_out: list[Utterance], flat_start: bool) -> list[Utterance]:
    """The training utterances of the corpora in `mix`, without any version of a recording that is held out."""
    found = []
    for data in main.config["mix"].values():
        corpus = Corpus(main.config, main.skipped, data, main.recipe)
        more = without_leaks([u for u in corpus.utterances if u.split in (None, "train")], held_out)
        found += more if flat_start and not corpus.alignments else corpus.timed(more)
    return found


def _instantiated(config: Config, section: str) -> Config:
    """The section with each `_target_` instantiated: callbacks, strategies, loggers."""
    if "_target_" not in str(config[section]):
        return {}
    try:
        return {section: instantiate(config[section], _convert_="all")}
    except InstantiationException as error:
        raise TonemodelError(" ".join(str(error).split())) from error
