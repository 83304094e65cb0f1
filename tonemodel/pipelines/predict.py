"""Classifies the tones in audio files, with or without their text."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from tonemodel.alignment.base import words_to_align
from tonemodel.config.records import FOR_TEXTS, PredictConfig
from tonemodel.corpus.alignments import write_textgrids
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.features.extractors.base import FeatureError
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.storage.cache import default_workers, digest
from tonemodel.files import safe_name
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import Interval
from tonemodel.formats.lexicon import read_dictionary
from tonemodel.inference.predictor import load
from tonemodel.inference.recording import Prediction, RecordingPredictor
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_of
from tonemodel.pipelines.clips import named_recordings
from tonemodel.pipelines.output import output_folder
from tonemodel.pipelines.results import PredictionResult
from tonemodel.progress import note, progress
from tonemodel.reports.feedback import predicted_syllables
from tonemodel.threads import map_in_order, one_torch_thread

_Consumer = Callable[[Iterator[tuple[Path, Prediction]], Inventory], object]


def run(config: PredictConfig, consume: _Consumer = lambda predictions, _: list(predictions)) -> PredictionResult:
    """`consume` must iterate over the predictions, which come as soon as each is ready. It also gets the inventory."""
    require(config.files, "name at least one recording, as in: tonemodel predict clip.wav")
    require(not config.sample_rate, "a file has its own sample rate. sample_rate= is for raw audio on standard input.")
    files = named_recordings(config.files)
    if not config.out:
        return _run(config, files, None, consume)
    # The results of other recordings stay, so that a loop can collect them in one folder.
    with output_folder(config, digest([str(Path(name).absolute()) for name in config.files])) as out:
        names = (safe_name(name) + suffix for name in files for suffix in (".TextGrid", ".png"))
        out.claim("skipped.tsv", *names)
        return replace(_run(config, files, out.draft, consume), folder=out.folder)


def _run(config: PredictConfig, files: dict[str, Path], folder: Path | None, consume: _Consumer) -> PredictionResult:
    text, skipped, as_json = config.text, Skipped(), config.format == "json"
    dictionary = read_dictionary(existing(config.dictionary, "dictionary")) if config.dictionary else None
    loaded = load(config.checkpoint, config.device, None, config.allow_code, config.merge, bigram=config.bigram)
    pronouncer = language_of(loaded.model.inventory, dictionary, config.accent)
    if text:
        require(config.aligner, "text= has to be aligned, so aligner= cannot be null.")
        _check_text(text, pronouncer)
    checkpoint, *others = loaded.checkpoints
    cache = Path(config.cache).expanduser() if config.cache else None
    predictor = RecordingPredictor(checkpoint, config.aligner or "aligner", pronouncer, cache, others)

    found: dict[Path, Prediction] = {}
    # With a file for each core, torch's own threads only compete. A pretrained encoder takes one file at a time.
    workers = default_workers()
    pretrained = any(isinstance(one, Pretrained) for member in predictor.members for one in member.recipe.extractors)
    threads = one_torch_thread if len(files) >= workers and not pretrained else nullcontext

    def attempt(batch: list[AudioSource]) -> Sequence[Prediction | TonemodelError]:
        try:
            with threads():
                return predictor.predict_many(batch, text, with_pitch=bool(folder) or as_json)
        except FeatureError:
            raise
        except TonemodelError as error:  # find out whose it is
            return [result for source in batch for result in attempt([source])] if batch[1:] else [error]

    def predictions() -> Iterator[tuple[Path, Prediction]]:
        batches = predictor.batches(AudioSource(path, channel=config.channel) for path in files.values())
        results = progress(chain.from_iterable(map_in_order(attempt, batches, workers)), "Predicting", len(files))
        for (name, path), result in zip(files.items(), results, strict=True):
            if isinstance(result, TonemodelError):
                reason = str(result).removeprefix(f"{path}: ")
                skipped.add(name, path, reason)
                note(f"{path}: {reason}")
                continue
            for problem in _problems(result):
                note(f"{path}: {problem}")
            if folder:
                _write_files(folder, name, path, result)
            found[path] = result
            yield path, result

    consume(predictions(), checkpoint.inventory)
    if not text:
        config.warn_of_unused("there is no text=", *FOR_TEXTS, *["aligner"] * (not predictor.has_loaded_aligner))
    require(len(skipped) < len(files), "no recording could be used.")
    if folder and skipped:
        skipped.report(folder)
    elif skipped:
        note(f"Skipped {len(skipped)} of {len(files)} recordings.")
    counts = {"recordings": len(found), "syllables": sum(len(one.syllables) for one in found.values())}
    records = _records(files, found, skipped, checkpoint.inventory) if as_json else None
    return PredictionResult(folder, counts, list(skipped), found, records)


def _records(
    files: dict[str, Path], found: dict[Path, Prediction], skipped: Skipped, inventory: Inventory
) -> list[dict[str, Any]]:
    reasons, records = {skip.utterance: skip.reason for skip in skipped}, []
    for name, path in files.items():
        one = found.get(path)
        syllables = predicted_syllables(one, inventory) if one else []
        notes = _problems(one) if one else [reasons[name]]
        records.append({"utterance": name, "audio": str(path), "syllables": syllables, "notes": notes})
    return records


def _check_text(text: str, pronouncer: Language) -> None:
    pronouncer.warn_of_other_language([text])
    if unspoken := [word.text for word in words_to_align(text, None, pronouncer) if not (word.readings or word.marker)]:
        note(f"Left unlabelled, because they have no pronunciation: {' '.join(unspoken)}")


def _problems(prediction: Prediction) -> list[str]:
    if not prediction.syllables:
        return ["no speech was found."]
    differing = (s for s in prediction.syllables if s.differs)
    tones = "; ".join(f"{s.syllable} at {s.start:.2f} s was classified as tone {s.tone}" for s in differing)
    return [prediction.warning] * prediction.doubtful + [tones] * bool(tones)


def _write_files(folder: Path, name: str, path: Path, prediction: Prediction) -> None:
    from tonemodel.reports.picture import draw_tones  # matplotlib takes a second, and the table does not need it

    syllables = prediction.syllables
    tiers = {"tones": [Interval(s.start, s.end, str(s.tone)) for s in syllables]}
    if prediction.words:
        tiers["differences"] = [Interval(s.start, s.end, f"{s.expected}→{s.tone}") for s in syllables if s.differs]
    else:  # a model that recognises pinyin fills the tier that is otherwise empty
        tiers["syllables"] = [Interval(s.start, s.end, s.syllable) for s in syllables if s.syllable]
    utterance = Utterance(name, AudioSource(path), name, words=prediction.words)
    write_textgrids(folder, [utterance], {tier: {name: intervals} for tier, intervals in tiers.items()})
    draw_tones(folder / f"{safe_name(name)}.png", name, prediction)
