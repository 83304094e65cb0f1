"""Train, resume and export every model on a CUDA GPU, compare with the CPU, and measure training and export speed.

The models are checked on 20 synthetic utterances. The exit status is 1 if a check fails; speed never fails one.
"""

import argparse
import contextlib
import io
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch

import tonemodel
from tonemodel.clock import FRAME_RATE, SAMPLE_RATE
from tonemodel.features.storage.cache import default_workers
from tonemodel.formats.audio import read_audio
from tonemodel.models.registry import MODELS
from tonemodel.pipelines import export
from tonemodel.threads import map_in_order
from tonemodel.training.callbacks import SaveLast
from tonemodel.training.modules import GradientStage
from tonemodel.training.tasks.base import Task

TOLERANCE = 0.02  # of a posterior. A GPU's convolutions round to TensorFloat-32.
TRAJECTORY = "model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8 model.duration_components=1"
SETTINGS = {  # those that suit so little data
    "hmm": "model.components=1 model.monophone_passes=1 model.em_passes=1 trainer.max_epochs=1",
    "mgcpm": "model.components=2 model.passes_per_size=1",
    "msptm": f"{TRAJECTORY} model.curves=2 model.kmeans_passes=1",
    "sptm": TRAJECTORY,
    "syllable_gmm": "model.components=2 model.passes_per_size=1",
    "tone_hmm": "model.components=1 model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8 trainer.max_epochs=0",
    "word_prosody": "model.components=2 model.min_count=2 model.max_mixtures=20 trainer.max_epochs=0",
}
RUNS = [
    *(f"model={name}" for name in MODELS),
    "model=tone_encoder augment=words trainer.precision=16-mixed",
    "model=toneme_mlp augment=speech trainer.precision=bf16-mixed",
    "experiment=whisper_tiny",
    "experiment=whisper_tiny trainer.deterministic=true",
    "experiment=whisper_small_lora model.encoder.checkpointing=true",
]
TRUNK = "model.width=8 model.hidden=8"
DRY = {  # what a dry run adds
    "hats": "model.context=2 model.bands=2 model.hidden=4",
    "tone_ctc": f"{TRUNK} features.pretrained.model=openai/whisper-tiny features.pretrained.layers=[1]",
    "tone_encoder": TRUNK,
    "tone_mlp": "model.hidden=[8]",
    "tone_stream": f"{TRUNK} model.causal=[1]",
    "toneme_mlp": "model.hidden=[8]",
    "whisper_small_lora": f"{TRUNK} model.encoder.model=openai/whisper-tiny +model.encoder.shape=[1,384,6]",
    "whisper_tiny": f"{TRUNK} model.encoder.model=null +model.encoder.shape=[1,16,2]",
}


class Check:
    """The checks and the measurements, with their runs and caches in `folder`."""

    def __init__(self, folder: Path, dry: bool) -> None:
        self.folder, self.dry, self.device = folder, dry, "cpu" if dry else "cuda"
        self.few = ["data.utterances=10", "data.speakers=5"] if dry else ["data.utterances=20"]
        self.cache = folder / "cache"

    def words(self, run: str, *more: str) -> list[str]:
        name = run.split()[0].partition("=")[2]
        smaller = f"{DRY.get(name, '')} trainer.precision=32" * self.dry
        return [*f"{run} trainer.max_epochs=2 {SETTINGS.get(name, '')} {smaller}".split(), *more]

    def train(self, words: list[str], out: Path, device: str | None = None) -> None:
        tonemodel.train(*words, f"trainer.accelerator={device or self.device}", cache=self.cache, out=out)

    def model(self, run: str) -> tuple[bool, str]:
        """Whether the run resumes as promised and agrees with the CPU, and the cells of its row."""
        folder, words, save = self.folder / str(RUNS.index(run)), self.words(run, *self.few), SaveLast._save
        whole, stopped = folder / "whole", folder / "stopped"

        def copy_and_save(*arguments: Any) -> None:  # the last copy is what a kill in the last epoch would leave
            shutil.copytree(whole, stopped, dirs_exist_ok=True)
            save(*arguments)

        with mock.patch.object(SaveLast, "_save", copy_and_save):
            self.train(words, whole)
        assert (stopped / "last.ckpt").exists()
        tonemodel.train(resume=stopped)
        resumed = _difference(*(_stored(one / "model.ckpt")["state_dict"] for one in (whole, stopped)))
        varies = not self.dry and run.startswith("experiment=whisper") and "deterministic" not in run

        def posteriors(name: str, device: str) -> dict[str, np.ndarray]:  # each with its own features
            tonemodel.export(*self.few, checkpoint=whole, device=device, cache=self.folder / name, out=folder / name)
            return dict(np.load(folder / name / "posteriors.npz"))

        exported = _difference(posteriors("cache", self.device), posteriors("reference", "cpu"))
        passed, likelihood = (varies or resumed == 0) and exported <= TOLERANCE, ""
        if run.endswith("sptm"):
            self.train(words, folder / "cpu", "cpu")
            gap = abs(_likelihood(whole) / _likelihood(folder / "cpu") - 1)
            passed, likelihood = passed and gap < 1e-3, f"{gap:.1e}"
        shutil.rmtree(folder)
        return passed, f"{resumed:.1e}{' (may vary)' * varies} | {exported:.1e} | {likelihood}"

    def epoch_speed(self, data: list[str], batch_seconds: float, workers: int) -> tuple[float, float]:
        """Hours of audio a minute: of whisper_tiny's last epoch, and of its network on one of the same batches."""
        prepare, seen = Task.prepared, argparse.Namespace(largest=0)

        def start(stage: GradientStage) -> None:
            seen.frames, seen.start = 0, self.now()

        def prepared(task: Task, batch: Any, augment: bool = False) -> Any:
            result = prepare(task, batch, augment)
            seen.frames += int(batch.lengths.sum())
            if len(result.speech.frames) > seen.largest:
                seen.largest, seen.batch = len(result.speech.frames), result
            return result

        def end(stage: GradientStage) -> None:
            epoch, trainer, times = seen.frames / (self.now() - seen.start), stage.trainer, []
            (optimizer,), steps = trainer.optimizers, 1 if self.dry else 20
            for _ in range(2):  # the first round warms up
                for _ in range(steps):
                    optimizer.zero_grad()
                    with trainer.precision_plugin.forward_context():
                        loss = stage._total_loss(stage.model.losses_as_given(seen.batch))
                    loss.backward()
                    torch.nn.utils.clip_grad_norm_(stage.parameters(), trainer.gradient_clip_val)
                    optimizer.step()
                times.append(self.now())
            seen.speeds = np.array([epoch, steps * seen.largest / (times[1] - times[0])]) / FRAME_RATE / 60
            raise _Measured

        sizes = f"batch_seconds={batch_seconds}", "batch_size=4096", f"num_workers={workers}"
        alone = "trainer.limit_val_batches=0", "trainer.enable_checkpointing=false"
        with (
            mock.patch.object(Task, "prepared", prepared),
            mock.patch.multiple(GradientStage, on_train_epoch_start=start, on_train_end=end),
            contextlib.suppress(_Measured),
        ):
            self.train(self.words("experiment=whisper_tiny", *data, *sizes, *alone), self.folder / "epochs")
        return tuple(seen.speeds)

    def export_speed(self, data: list[str]) -> tuple[float, float]:
        """Hours of audio a minute: of exporting tone_ctc with an empty cache, and of only decoding on all cores."""
        load, write, speeds = export._predictor, export.write_matrices, []

        def started(config: Any) -> Any:
            predictor = load(config)
            predictor.posteriors([np.zeros(SAMPLE_RATE // 10)])  # loads the encoder
            return predictor

        def timed(config: Any, out: Any, stem: str, corpus: Any, *rest: Any) -> Any:
            sources = [utterance.audio for utterance in corpus.selected()]
            for _ in range(2):  # the first round reads the files into the system's cache
                start = self.now()
                samples = sum(map_in_order(_decoded_size, sources, default_workers()))
            decoded = self.now()
            result = write(config, out, stem, corpus, *rest)
            speeds.extend(samples / SAMPLE_RATE / 60 / time for time in (self.now() - decoded, decoded - start))
            return result

        with mock.patch.multiple(export, _predictor=started, write_matrices=timed):
            tonemodel.export(
                *data, checkpoint="tone_ctc", device=self.device, cache=self.cache, out=self.folder / "export"
            )
        return tuple(speeds)

    def now(self) -> float:
        if not self.dry:
            torch.cuda.synchronize()
        return time.perf_counter()


class _Measured(Exception):
    """Ends a training before its final fitting and scoring."""


def _decoded_size(source: Any) -> int:
    with contextlib.suppress(tonemodel.TonemodelError):
        return len(read_audio(source))
    return 0


def _stored(path: Path) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True)


def _likelihood(run: Path) -> float:
    history = _stored(run / "last.ckpt")["training"]["history"]
    return [row["log_likelihood"] for row in history if "log_likelihood" in row][-1]


def _difference(first: dict[str, Any], second: dict[str, Any]) -> float:
    """The largest between two sets of arrays. It is NaN if any value is."""
    assert first and first.keys() == second.keys()
    pairs = ([torch.as_tensor(side[name]).double().flatten() for side in (first, second)] for name in first)
    return float(torch.cat([torch.where(a == b, 0, a - b) for a, b in pairs]).abs().max())


def _attempt(work: Callable[[], Any]) -> Any:
    """The result, or None after printing the error with the last notes."""
    notes = io.StringIO()
    try:
        with contextlib.redirect_stderr(notes):
            return work()
    except Exception:
        print(notes.getvalue()[-1000:], traceback.format_exc(), sep="\n", file=sys.stderr)
        return None


def main() -> bool:
    parser = argparse.ArgumentParser("scripts/gpu_check", description=__doc__)
    parser.add_argument("data", nargs="*", help="a corpus to measure speed on, as in data=folder data.root=DIR")
    parser.add_argument("--batch-seconds", type=float, default=600, help="of the timed epoch (600)")
    parser.add_argument("--dry-run", action="store_true", help="try the script on the CPU, with tiny models")
    arguments = parser.parse_args()
    dry, began, cores = arguments.dry_run, time.perf_counter(), default_workers()
    if not (dry or torch.cuda.is_available()):
        parser.error("torch finds no CUDA GPU. To try the script on the CPU, add --dry-run.")
    device = "A dry run on the CPU, whose speeds mean nothing" if dry else torch.cuda.get_device_name()
    print(f"{device}; {cores} cores; torch {torch.__version__}", flush=True)

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch("tonemodel.reports.model_report.inline_svg", lambda *_: ""),  # drawing is slow
    ):
        check, given = Check(Path(folder), dry), arguments.data
        exported, trained = ["data.utterances=600", "data.split=all"], ["data.utterances=600", "copies.data=10"]
        exported, trained = (given, given) if given else (check.few, check.few) if dry else (exported, trained)
        exports = _attempt(partial(check.export_speed, exported))  # first, while the cache is empty
        epochs = _attempt(partial(check.epoch_speed, trained, arguments.batch_seconds, min(cores - 1, 6)))
        _print_speeds(epochs, exports, synthetic=not given)
        passed = [bool(exports and epochs)]
        print("\n| run | check | weights after resuming | posteriors, against the CPU | EM's likelihood, likewise |")
        print("| --- " * 5 + "|")
        for run in RUNS:
            good, cells = _attempt(partial(check.model, run)) or (False, "| |")
            print(f"| {run} | {'ok' if good else 'FAILED'} | {cells} |", flush=True)
            passed.append(good)
    print(f"\n{passed.count(False)} failed, in {time.perf_counter() - began:.0f} s")
    return all(passed)


def _print_speeds(epochs: tuple[float, float] | None, exports: tuple[float, float] | None, synthetic: bool) -> None:
    (epoch, bare), (written, decoded) = epochs or (np.nan, np.nan), exports or (np.nan, np.nan)
    print(f"""
| work | against | measured | at least | aim |
| --- | --- | --- | --- | --- |
| an epoch of whisper_tiny | its network on one batch, {bare:.3g} hours a minute | {epoch / bare:.2g}× | 0.7× | 0.9× |
| the same, in hours of audio a minute | | {epoch:.3g} | 50 on an H100 | 200 |
| export of tone_ctc | decoding, {decoded:.3g} hours a minute | {written / decoded:.2g}× | 0.5× | 0.9× |""")
    if synthetic:
        print("\nThe demo corpus is WAV at 16 kHz, which needs almost no decoding. Judge export on a real corpus.")


if __name__ == "__main__":
    sys.exit(not main())
