"""The steps of a training run: build the model, load the examples, fit, save and report."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from tonemodel.config.annotations import Section
from tonemodel.config.records import CorpusConfig, TrainConfig
from tonemodel.corpus.copies import perturbed_copies
from tonemodel.corpus.leaks import without_leaks
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.errors import TonemodelError, require
from tonemodel.features.storage.cache import digest
from tonemodel.features.storage.store import FeatureStore
from tonemodel.inference.aligner import Aligner
from tonemodel.inference.checkpoint import Checkpoint, read_checkpoint
from tonemodel.inference.predictor import Predictor
from tonemodel.inference.tandem import networks_of
from tonemodel.inference.upgrade import KEY
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import inventory_of
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.pipelines.corpora import Corpus, cache_folder, require_some
from tonemodel.pipelines.evaluate import Baseline, assess, compare, score_baseline, write_scores
from tonemodel.pipelines.held_out import SPLIT_SEED, for_fine_tuning, overlaps, write_split
from tonemodel.pipelines.old_runs import find_run
from tonemodel.pipelines.results import ScoreResult
from tonemodel.pipelines.resuming import Corpora, Members, describe_inputs, provenance
from tonemodel.progress import console, note
from tonemodel.reports.model_card import write_card
from tonemodel.training.examples import Examples
from tonemodel.training.fit import Training
from tonemodel.training.tasks.base import TrainingData
from tonemodel.training.transfer import with_new_heads, with_settings


def train(config: TrainConfig, folder: Path) -> ScoreResult:
    last = folder / "last.ckpt"
    checkpoint = _initial_checkpoint(config, last if last.exists() else folder / "rounds/1/last.ckpt")
    trainer, logger, callbacks = map(_instantiated, (config.trainer, config.logger, config.callbacks))
    training = Training(checkpoint, replace(config, trainer=trainer, logger=logger, callbacks=callbacks), folder)
    model, task, skipped = checkpoint.model, training.task, Skipped()
    if isinstance(model, Ensemble) and not (config.init or last.exists()):
        model.load_pretrained()
    for recipe in checkpoint.recipe, task.recipe:
        recipe.to(training.trainers.device)

    def dev_examples() -> Examples:
        return task.dev_examples(store.pack(splits["dev"], skipped), skipped)

    lock = cache_folder(config.cache) / "locks" / digest([repr(config.data), checkpoint.recipe.settings])
    with training.trainers.one_rank_first(lock):
        device, aligner = str(training.trainers.device), task.aligner
        corpora = _corpora(config, checkpoint.inventory, skipped, aligner=aligner, device=device, recipe=task.recipe)
        corpus = corpora["data"]
        flat_start = task.learns_from_text and not (aligner or corpus.alignments)
        if earlier := find_run(folder, bool(config.resume)):
            members = earlier.members(corpora, lambda one: _splits(_timed(one, corpora, flat_start), config)["train"])
        else:
            members = _new_members(corpora, checkpoint.split)
        for key, own in members.items() if flat_start else ():
            corpora[key].check_texts(own)
        timed = _timed(members, corpora, flat_start)
        checkpoint.inputs = describe_inputs(corpora, members, timed)
        if earlier:
            earlier.check_inputs(checkpoint.inputs)
        listed, splits = _by_split(members["data"]), _splits(timed, config)
        splits = {name: corpus.with_targets(model, utterances) for name, utterances in splits.items()}
        store = FeatureStore(checkpoint.recipe, corpus.cache)
        pack = FeatureStore(task.recipe, corpus.cache).pack(splits["train"], skipped)
        dev = None if flat_start else dev_examples()
    data = TrainingData(pack, skipped, corpus.pronouncer, [*listed["dev"], *listed["test"]], corpus.cache)
    examples = task.training_examples(data)
    require_some(len(examples), "train on", skipped)
    checkpoint.trained_on = provenance(config, pack.utterances, checkpoint.trained_on)
    if earlier:
        earlier.check_training_set(pack.utterances, checkpoint.trained_on, corpus)
    clips = {name: corpus.identify(own) for name, own in (listed | {"train": pack.utterances}).items()}
    checkpoint.split = StoredSplit.of(clips, checkpoint.split)

    before: dict[str, Baseline] = {}  # comes first, unless the held-out splits have no times yet, or the run resumes
    if training.is_main and not (flat_start or last.exists() or training.trainers.fast_dev_run):
        before = _starting_scores(config, checkpoint, splits, corpus, device)
    if training.is_main:
        note(f"Training {checkpoint.name} on {len(pack)} utterances, in {folder}")
    training.run(examples, dev)
    if not training.is_main or training.trainers.fast_dev_run:
        return ScoreResult(folder, {}, list(skipped), {})
    task.finish(examples, data)
    if flat_start:  # only now is there a model that can align the held-out splits
        for name in "dev", "test":
            splits[name] = corpus.timed(splits[name], keep_suspect=True, aligner=Aligner(checkpoint).backend)
        dev = dev_examples()
    if dev:
        task.calibrate(dev)
    checkpoint.inputs = None  # it has the ids and speakers, and model.ckpt is for sharing
    checkpoint.recipe.to(training.trainers.device)
    checkpoint.save(folder / "model.ckpt")
    write_split(folder / "split.tsv", listed)
    predictor = Predictor(checkpoint, corpus.cache)
    scored = {name: assess(predictor, splits[name], skipped) for name in ("test", "dev") if splits[name]}
    for name, assessment in scored.items():
        assessment.metrics |= overlaps([checkpoint], [u for u in splits[name] if u.id not in skipped], corpus.identify)
    scored = {name: one for name, one in scored.items() if one}
    before = before or _starting_scores(config, checkpoint, splits, corpus, device)
    for name in scored.keys() & before:
        compare(scored[name], before[name])
    result = write_scores(folder, checkpoint, corpus, scored, training.history)
    originals = [u for own in timed.values() for u in own if u.split == "train" and u.id not in skipped]  # no copies
    write_card(folder / "README.md", checkpoint, originals, result.metrics, config.command, config.overwrite)
    return result


def _starting_scores(
    config: TrainConfig, new: Checkpoint, splits: dict[str, list[Utterance]], corpus: Corpus, device: str
) -> dict[str, Baseline]:
    """Score and print the model of `init=`, if it has the same tones, and has not been replaced since the run began."""
    if not config.init:
        return {}
    with torch.random.fork_rng([]):  # building a model draws numbers
        old = Checkpoint.load(config.init, config.allow_code)
    is_origin = old.trained_on == new.trained_on.get("fine_tuned_from", {})
    if not (is_origin and old.inventory.is_like(new.inventory)):
        return {}
    old.to(device)
    predictor, scores = Predictor(old, corpus.cache), {}
    for name in filter(splits.get, ("test", "dev")):
        scores[name] = score_baseline(predictor, "the starting model", splits[name], corpus)
        if scores[name].assessment:
            note(f"The starting model on {name}: {scores[name].assessment.summary()}")
    return scores


def _initial_checkpoint(config: TrainConfig, last: Path) -> Checkpoint:
    """The checkpoint to fine-tune, or an untrained one.

    The model of `init=` or of a tandem stream may be replaced before a run resumes, as a shipped one is by a new
    release. If its features, settings or training data differ, the run goes on with its own copy in `last`. It also
    keeps the inventory and the revision of the encoder with which it began.
    """
    torch.manual_seed(config.seed)
    load = partial(Checkpoint.load, allow_code=config.allow_code)
    model, features, inventory = config.model, config.features or {}, None
    if last.exists():
        begun = read_checkpoint(last)[KEY]
        inventory = Inventory.from_plain(begun["inventory"])
        if model.get("encoder") and (encoder := begun["model"].get("encoder")):
            model = model | {"encoder": model["encoder"] | {key: encoder[key] for key in ("revision", "shape")}}
    initial = with_settings(load(config.init), model) if config.init else None
    if config.language:
        wanted = inventory_of(**vars(config.language))
        if not initial:
            initial = Checkpoint.create(model, features, load, inventory or _with_syllables(wanted, config))
        elif not initial.inventory.is_like(wanted):
            initial = with_new_heads(initial, inventory or _with_syllables(wanted, config))
    if not initial:
        raise TonemodelError("language= is required without init=.")
    if last.exists() and (config.init or networks_of(initial.recipe)):
        stored = load(last)
        origin = stored.trained_on.get("fine_tuned_from", {})
        other_model = config.init and (stored.settings, origin) != (initial.settings, initial.trained_on)
        if other_model or (stored.recipe.settings, stored.inventory) != (initial.recipe.settings, initial.inventory):
            return replace(stored, trained_on=origin)
    return initial


def _corpora(config: TrainConfig, inventory: Inventory, skipped: Skipped, **settings: Any) -> Corpora:
    def corpus(data: CorpusConfig) -> Corpus:
        return Corpus(data, skipped, config.cache, inventory=inventory, **settings)

    return {"data": corpus(config.data)} | {
        f"mix.{key}": corpus(one).training_part() for key, one in config.mix.items()
    }


def _with_syllables(inventory: Inventory, config: TrainConfig) -> Inventory:
    """A language that lists no syllables gets those of the training transcripts, which are read once more for it."""
    if inventory.bases:
        return inventory
    with console.capture():
        corpora = _corpora(config, inventory, skipped := Skipped())
        train = {key: _by_split(own)["train"] for key, own in _new_members(corpora, None).items()}
        bases = [base for key, own in train.items() for base in corpora[key].bases(own)]
    require(bases, f"no training transcript has a syllable of {inventory.name}. {skipped.summary()}".strip())
    return inventory.with_syllables(bases)


def _new_members(corpora: Corpora, initial: StoredSplit | None) -> Members:
    """The main corpus in its splits, and the training utterances of those in `mix` whose audio is not held out."""
    main = corpora["data"]
    utterances = for_fine_tuning(main.utterances, initial, main.identify)
    splits = training_splits(utterances, SPLIT_SEED, main.skipped, main.identify)
    members = {"data": [utterance for own in splits.values() for utterance in own]}
    for key, corpus in corpora.items():
        if corpus is not main:
            train = [replace(u, split="train") for u in corpus.utterances]
            members[key] = without_leaks(train, [*splits["dev"], *splits["test"]], corpus.identify)
    return members


def _timed(members: Members, corpora: Corpora, flat_start: bool) -> Members:
    """The utterances with their times, unless the model trains without alignments (flat start)."""
    return {
        key: own if flat_start and not corpora[key].alignments else corpora[key].timed(own)
        for key, own in members.items()
    }


def _by_split(utterances: list[Utterance]) -> dict[str, list[Utterance]]:
    return {name: [utterance for utterance in utterances if utterance.split == name] for name in SPLITS}


def _splits(members: Members, config: TrainConfig) -> dict[str, list[Utterance]]:
    """Train, dev and test, with `mix` and `copies` added to train."""
    splits, amounts = _by_split(members["data"]), config.copies
    mixed = [utterance for key, own in members.items() if key != "data" for utterance in own]
    perturbed = partial(perturbed_copies, speeds=amounts.speed, tempos=amounts.tempo)
    copies = [*perturbed(splits["train"], amounts.data), *perturbed(mixed, amounts.mix)]
    return splits | {"train": [*splits["train"], *mixed, *copies]}


def _instantiated(section: Section) -> Section:
    """The section with each `_target_` instantiated: callbacks, strategies, loggers."""
    if "_target_" not in str(section):
        return section
    try:
        return instantiate(section, _convert_="all")
    except InstantiationException as error:
        raise TonemodelError(" ".join(str(error).split())) from error
