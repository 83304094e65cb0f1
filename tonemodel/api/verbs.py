"""One function per verb. Each takes the command's settings, writes the same files, and returns a result."""

import importlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from tonemodel.api.isolation import fresh_hydra, restored_globals
from tonemodel.api.keywords import as_arguments
from tonemodel.config.composition import compose
from tonemodel.formats.text import text_encoding
from tonemodel.memory import memory_explained
from tonemodel.pipelines.results import (
    AlignmentResult,
    CheckResult,
    MatrixResult,
    PredictionResult,
    RecognitionResult,
    Result,
    ScoreResult,
)
from tonemodel.pipelines.unused import warn_of_unused_settings

Override = str | Mapping[str, Any]
File = str | os.PathLike[str]


def train(*overrides: Override, **settings: Any) -> ScoreResult:
    """Train a model, or resume a run, and score it on the test and dev splits.

    Args:
        overrides: `"key=value"` strings as on the command line, or dicts with dotted keys.
        settings: the keys of `tonemodel train --help`, such as `model`, `data`, `trainer`, `out`, `resume` (a run
            folder) and `init` (a checkpoint to fine-tune). A dict sets the keys of a section, and its `layout` or
            `name` chooses the section's config file: `data={"layout": "folder", "root": path}`.

    Returns:
        The run's `folder`, which other verbs take as `checkpoint`, and the `metrics` of its `metrics.json`.

    >>> import tonemodel
    >>> data = {"layout": "demo", "utterances": 20}
    >>> result = tonemodel.train(model="sptm", data=data, trainer={"max_epochs": 0}, out="runs/a")
    >>> result.folder.name, result.metrics["tone_accuracy"] > 0.8
    ('a', True)
    """
    return _run("train", overrides, settings)


def evaluate(*overrides: Override, **settings: Any) -> ScoreResult:
    """Score a model's tones against a corpus's transcripts.

    Args:
        overrides: `"key=value"` strings or dicts, as for `train`.
        settings: the keys of `tonemodel evaluate --help`, such as `checkpoint`, `data` and `out`.

    Returns:
        The `folder` with the report, and the `metrics` of its `metrics.json`.

    >>> import tonemodel
    >>> result = tonemodel.evaluate("data.utterances=10", checkpoint="msptm", data="demo")
    >>> result.metrics["split"], result.metrics["tone_accuracy"] > 0.5
    ('test', True)
    """
    return _run("evaluate", overrides, settings)


def export(*files: File | Sequence[File] | Mapping[str, Any], **settings: Any) -> MatrixResult:
    """Write a model's posteriors for a decoder, or the model itself as ONNX.

    Args:
        files: audio files, or folders of them, in place of `data`. Overrides may stand among them, as for `train`.
        settings: the keys of `tonemodel export --help`, such as `checkpoint`, `data`, `format`, `kind` and `out`.

    Returns:
        The `folder` with the matrices, the `labels` of their columns, and their count in `metrics["utterances"]`.

    >>> import numpy, tonemodel
    >>> result = tonemodel.export("data.utterances=10", checkpoint="msptm", data="demo")
    >>> len(dict(numpy.load(result.folder / "posteriors.npz"))), len(result.labels)
    (2, 5)
    """
    return _run("export", files, settings)


def align(*files: File | Sequence[File] | Mapping[str, Any], **settings: Any) -> AlignmentResult:
    """Force-align a corpus, or recordings with a `text`, and flag transcripts that do not match their audio.

    Args:
        files: audio files, or folders of them, in place of `data`. Overrides may stand among them, as for `train`.
        settings: the keys of `tonemodel align --help`, such as `data`, `checkpoint` and `out`.

    Returns:
        The `folder` with CTMs and TextGrids, the `utterances` with timed `words` and `syllables`, the `confidence` by
        utterance id, and the ids that are `flagged`. `words` and `characters` have their times by id.

    >>> import tonemodel
    >>> result = tonemodel.align("data.utterances=10", data="demo")
    >>> first, second, *_ = result.utterances[0].syllables
    >>> first.start < first.end <= second.start
    True
    """
    return _run("align", files, settings)


def decode(*files: File | Sequence[File] | Mapping[str, Any], **settings: Any) -> RecognitionResult:
    """Recognise the syllables or words of a corpus or of recordings, and write lattices.

    Args:
        files: audio files, or folders of them, in place of `data`. Overrides may stand among them, as for `train`.
        settings: the keys of `tonemodel decode --help`, such as `checkpoint`, `data`, `lexicon`, `lm` and `out`.
            With `asr`, a Whisper model does the search, and there are no lattices.

    Returns:
        The `folder` with the lattices, the best words by utterance id in `hypotheses`, and the error rates in
        `metrics`, which is empty without transcripts. `words` and `characters` have their times by id.

    >>> import tonemodel
    >>> result = tonemodel.decode("data.utterances=10", checkpoint="toneme_mlp", data="demo")
    >>> len(result.hypotheses), "tone_error_rate" in result.metrics
    (2, True)
    """
    return _run("decode", files, settings)


def rescore(*overrides: Override, **settings: Any) -> RecognitionResult:
    """Add a tone model's scores to lattices or N-best lists, and find the best paths again.

    Args:
        overrides: `"key=value"` strings or dicts, as for `train`.
        settings: the keys of `tonemodel rescore --help`, such as `checkpoint`, `lattices`, `data`, `tune` and `out`.
            A list in `lattices` combines several systems by consensus.

    Returns:
        The same as `decode`, with the earlier error rates in `metrics["first_pass"]`. After `tune`, `tuned` has the
        weights, which a later call takes as `**result.tuned`.

    >>> import tonemodel
    >>> first = tonemodel.decode("data.utterances=10")
    >>> second = tonemodel.rescore("data.utterances=10", checkpoint="msptm", lattices=first.folder / "lattices")
    >>> second.metrics["first_pass"]["tone"]["error_rate"] == first.metrics["tone_error_rate"]
    True
    """
    return _run("rescore", overrides, settings)


def predict(*files: File | Sequence[File] | Mapping[str, Any], **settings: Any) -> PredictionResult:
    """Classify the tones in audio files, with or without their text. For samples in memory, use `load().predict`.

    Args:
        files: audio files, or folders of them. Overrides may stand among them, as for `train`.
        settings: the keys of `tonemodel predict --help`, such as `text`, `checkpoint` and `out`.

    Returns:
        The `predictions` by file, each with its `syllables`. With `out`, the `folder` has TextGrids and pictures.

    >>> import numpy, soundfile, tonemodel
    >>> soundfile.write("silence.wav", numpy.zeros(8000), 16000)
    >>> {path.name: one.syllables for path, one in tonemodel.predict("silence.wav").predictions.items()}
    {'silence.wav': []}
    """
    return _run("predict", files, settings)


def check(*files: File | Sequence[File] | Mapping[str, Any], **settings: Any) -> CheckResult:
    """Tell which syllables were said in a wrong tone, in audio files with a `text` or in the corpus `data`.

    Args:
        files: audio files, or folders of them. Overrides may stand among them, as for `train`.
        settings: the keys of `tonemodel check --help`, such as `text`, `data`, `false_alarms` and `out`.

    Returns:
        The `checks` by utterance id: each syllable's `start`, `end`, `syllable`, `heard`, `score` and `verdict`.
        `mismatched` lists the recordings that do not say their text, and `mismatches` the passages that only the text
        or only the audio has. With `out`, the `folder` has the tables and a page.

    >>> import tonemodel
    >>> checks = tonemodel.check(data={"layout": "demo", "utterances": 10}).checks
    >>> {syllable.verdict for own in checks.values() for syllable in own} <= {"ok", "wrong", "unsure", "missing"}
    True
    """
    return _run("check", files, settings)


def lm(*overrides: Override, **settings: Any) -> Result:
    """Estimate a word n-gram language model and its lexicon from text.

    Args:
        overrides: `"key=value"` strings or dicts, as for `train`.
        settings: the keys of `tonemodel lm --help`, such as `texts` (a path or a list), `data`, `order` and `out`.

    Returns:
        The `folder` with `lexicon.txt`, `bigram.arpa` and, for `order=3`, `trigram.arpa`. The `metrics` count `words`,
        `bigrams`, any `trigrams`, and `lines`. Where text was held out, `held_out` describes it, and `models` has each
        model's `perplexity`, `bigram_level_perplexity`, `weights` and `source_perplexities`.

    >>> import tonemodel
    >>> tonemodel.lm(data={"layout": "demo", "utterances": 10}).metrics["lines"]
    6
    """
    return _run("lm", overrides, settings)


def analyze(*overrides: Override, **settings: Any) -> Result:
    """Describe a corpus's tones: contours, contexts, durations and pitch ranges.

    Args:
        overrides: `"key=value"` strings or dicts, as for `train`.
        settings: the keys of `tonemodel analyze --help`, such as `data`, `tracker` and `out`.

    Returns:
        The `folder` with the report, and the statistics of its `analysis.json` as `metrics`.

    >>> import tonemodel
    >>> (tonemodel.analyze("data.utterances=10", data="demo").folder / "report.html").exists()
    True
    """
    return _run("analyze", overrides, settings)


def extract_features(*overrides: Override, **settings: Any) -> MatrixResult:
    """Compute a corpus's features and write them out, as `tonemodel features` does.

    Args:
        overrides: `"key=value"` strings or dicts, as for `train`.
        settings: the keys of `tonemodel features --help`, such as `features`, `data`, `format` and `out`.

    Returns:
        The same as `export`.

    >>> import tonemodel
    >>> tonemodel.extract_features("data.utterances=10", features="contour", data="demo").labels
    ['pitch0', 'pitch1']
    """
    return _run("features", overrides, settings)


def _run(verb: str, overrides: Sequence[Any], settings: Mapping[str, Any]) -> Any:
    with fresh_hydra():
        arguments = as_arguments(verb, overrides, settings)
        config = compose(arguments)
        warn_of_unused_settings(arguments, config)
    pipeline = importlib.import_module(f"tonemodel.pipelines.{verb}")
    if verb == "train":  # the logging that Lightning sets up on import must not be undone
        importlib.import_module("tonemodel.pipelines.fitting")
    with memory_explained(verb), text_encoding(config.text_encoding), restored_globals():
        return pipeline.run(config)
