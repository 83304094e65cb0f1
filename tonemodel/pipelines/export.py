"""Writes a model's frame or syllable posteriors for a decoder, or the model itself as ONNX."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tonemodel.config.records import ExportConfig
from tonemodel.config.verbs import defaults
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, check_choice, require
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import audio_length
from tonemodel.formats.framing import FRAMINGS, frame_rows
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.devices import checked_device
from tonemodel.inference.onnx_export import write_onnx
from tonemodel.inference.predictor import Predictor, load
from tonemodel.inference.tandem import build_recipe, check_mergeable
from tonemodel.languages.units import UnitSet
from tonemodel.models.base import Rows
from tonemodel.models.ctc.labels import UNITS
from tonemodel.models.interfaces import FrameModel
from tonemodel.pipelines.clips import takes_recordings
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.ctc_decoders import decoder_words, write_decoder_files
from tonemodel.pipelines.matrices import Matrices, column_names, write_matrices
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import MatrixResult


@takes_recordings
@writes_folder
def run(config: ExportConfig, out: Output) -> MatrixResult:
    _check(config)
    out.claim("labels.txt")
    predictor = _predictor(config)
    model, name = predictor.model, predictor.checkpoint.name
    require(
        not config.units or (all(one.model.has_ctc for one in predictor.members) and config.level != "syllable"),
        "units= chooses the frame posteriors of a CTC model, such as checkpoint=tone_ctc.",
    )
    rows = model.rows(config.units) if isinstance(model, FrameModel) and config.level != "syllable" else None
    units = rows.units if rows else None
    require(units or not config.lexicon, "lexicon= goes with the frame posteriors of a CTC model's units=.")
    if units:
        write_decoder_files(out, units, decoder_words(config.lexicon, model.inventory), model.inventory)
    if rows:
        check_mergeable(predictor.checkpoints)
        return _export_frames(config, out, predictor, rows)
    require(config.level != "frame", f"{name} scores syllables, not frames. Try checkpoint=toneme_mlp.")
    return _export_syllables(config, out, predictor)


def _predictor(config: ExportConfig) -> Predictor:
    """The models, with any pretrained encoder in float32 by default: bfloat16 can change a posterior by over 0.02."""
    device = checked_device(config.device)
    if config.format == "onnx":  # the graph is the same for every device
        device = "cpu"
    loaded = load(config.checkpoint, device, allow_code=config.allow_code, merge=config.merge, bigram=config.bigram)
    first, *others = loaded.checkpoints
    precision = None if config.format == "onnx" else config.precision
    encoders = [checkpoint.set_precision(precision or "float32") for checkpoint in (first, *others)]
    require(any(encoders) or not precision, "precision= is for a pretrained encoder, as in tone_ctc.")
    return Predictor(first, Path(config.cache) if config.cache else None, others, config.alone)


def _check(config: ExportConfig) -> None:
    check_choice("format", config.format, [*MATRIX_WRITERS, "onnx"])
    check_choice("framing", config.framing, FRAMINGS)
    check_choice("units", config.units or UNITS[0], UNITS)
    require(config.input == "features" or config.format == "onnx", "input= belongs to format=onnx.")
    require(config.precision != "int8" or config.format == "onnx", "precision=int8 belongs to format=onnx.")
    require(
        config.kind == "tandem" or (config.dimensions is None and not config.features),
        "dimensions= and features= belong to kind=tandem.",
    )
    if config.format == "onnx":
        require(
            config.kind != "tandem" and config.framing == "native" and not (config.merge or config.alone),
            "format=onnx writes just one network, so it takes no merge=, alone=, framing= or kind=tandem.",
        )
        require(config.precision in (None, "float32", "int8"), "format=onnx writes float32 or int8.")
        reads_data = config.data.root or config.data.segment or config.files
        require(not reads_data, "format=onnx writes the network and reads no data. Leave out data= and any file.")
        of_corpus = (f"data.{key}" for key in defaults("corpus"))
        config.warn_of_unused("format=onnx runs no model on any data", "aligner", "cache", "device", *of_corpus)


def _export_syllables(config: ExportConfig, out: Output, predictor: Predictor) -> MatrixResult:
    refusal = "needs rows of frames, and these would be syllables."
    require(config.kind in ("posteriors", "log_posteriors"), f"kind={config.kind} {refusal}")
    require(config.framing == "native", f"framing={config.framing} {refusal}")
    require(config.format != "onnx", f"format=onnx {refusal}")
    has_labels = config.text or config.data.alignments or not config.files
    require(has_labels, "rows of syllables need what was said, as in: tonemodel export clip.wav text=你好")
    corpus = Corpus.of(config, out, predictor.checkpoints)

    def posteriors(utterances: list[Utterance]) -> Matrices:
        matrices = predictor.tone_posteriors(corpus.timed(utterances, keep_suspect=True), corpus.skipped)
        if config.kind == "posteriors":
            return matrices
        return ((u, np.log(np.maximum(matrix, np.finfo(np.float32).tiny))) for u, matrix in matrices)

    return write_matrices(config, out, "posteriors", corpus, posteriors, corpus.inventory.tone_labels)


def _export_frames(config: ExportConfig, out: Output, predictor: Predictor, rows: Rows) -> MatrixResult:
    checkpoint, step, recipe = predictor.checkpoint, rows.step, None
    labels: Sequence[str] = rows.labels
    require(
        step == 1 or config.framing == "native",
        f"{checkpoint.name} has a row for every {step} frames, which framing= cannot match to 10 ms frames.",
    )
    for key in config.changed("text", "dictionary", "accent"):
        raise TonemodelError(f"rows of frames need no {key}=. For a row per syllable, add level=syllable.")
    convert = _conversion(config.kind, predictor.priors, checkpoint.name)
    if config.kind == "tandem":
        recipe = _tandem_recipe(config, predictor)
        labels = column_names(recipe)
    else:
        _write_for_hybrid_decoder(out, predictor.priors, getattr(predictor.model, "unit_set", None))
    if config.format == "onnx":
        out.claim("model.onnx")
        out.write_lines("labels.txt", labels)
        write_onnx(checkpoint, convert, out.draft / "model.onnx", rows, config.input, config.precision == "int8")
        return MatrixResult(out.folder, {"utterances": 0}, [], list(labels))
    corpus = Corpus.of(config, out, predictor.checkpoints)
    skipped = corpus.skipped

    def frames(utterances: list[Utterance]) -> Matrices:
        if recipe:
            matrices: Matrices = FeatureStore(recipe, corpus.cache, alone=config.alone).stream(utterances, skipped)
        else:
            scores = predictor.frame_scores(utterances, skipped, config.units)
            matrices = ((utterance, convert(logs).cpu().numpy()) for utterance, logs in scores)
        return matrices if config.framing == "native" else _reframed(matrices, config.framing, skipped)

    return write_matrices(config, out, "posteriors", corpus, frames, labels, step)


def _conversion(kind: str, priors: Tensor | None, name: str) -> Callable[[Tensor], Tensor]:
    """The function that converts log posteriors to `kind`."""
    if kind != "log_likelihoods":
        return torch.exp if kind == "posteriors" else torch.clone
    if priors is None:
        raise TonemodelError(f"{name} stores no class priors to divide by. Try kind=log_posteriors.")
    return lambda posteriors: posteriors - priors.log()


def _tandem_recipe(config: ExportConfig, predictor: Predictor) -> Recipe:
    """The streams of `features=`, if any, and then the predictor's tandem features, normalised by speaker."""
    streams = config.features or {}
    require("tandem" not in streams, "kind=tandem adds the tandem stream itself. Try features=plp_pitch.")
    networks = {str(number): checkpoint for number, checkpoint in enumerate(predictor.checkpoints)}
    first, *others = networks
    tandem = {"extractor": "tandem", "checkpoint": first, "merge": others, "dimensions": config.dimensions}
    return build_recipe({**streams, "tandem": {**tandem, "steps": ["speaker_norm"]}}, networks.__getitem__)


def _reframed(matrices: Matrices, framing: str, skipped: Skipped) -> Matrices:
    for utterance, matrix in matrices:
        rows = frame_rows(framing, *audio_length(utterance.audio))
        if len(rows):
            yield utterance, matrix[np.minimum(rows, len(matrix) - 1)]
        else:
            skipped.add(utterance.id, utterance.audio.path, f"it is too short for one frame with framing={framing}")


def _write_for_hybrid_decoder(out: Output, priors: Tensor | None, unit_set: UnitSet | None) -> None:
    """Write the priors of the columns, and the lexicon that spells syllables with them."""
    if priors is not None:
        out.write_lines("priors.txt", (f"{prior:.8g}" for prior in priors.tolist()))
    if unit_set:
        bases, tones = sorted(unit_set.language.bases), unit_set.language.tones
        spellings = {f"{base}{tone}": unit_set.spell(base, tone) for base in bases for tone in tones}
        lines = (" ".join([name, *(unit.label for unit in units)]) for name, units in spellings.items())
        out.write_lines("lexicon.txt", lines)
