"""A full disk, Ctrl-C and SIGTERM lose nothing and leave nothing half-written."""

import resource
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from tonemodel.inference.predictor import Predictor
from tonemodel.training.stages import GradientStage


def snapshot(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@contextmanager
def room_for(size):
    """No file can grow beyond `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def run(cli, demo_run):
    shutil.copytree(demo_run, "run")
    return snapshot("run")


def test_a_full_disk_keeps_the_last_checkpoint(cli, run):
    with room_for(len(run["last.ckpt"]) // 2):
        assert "last.ckpt" in cli("train", "resume=run", "trainer.max_epochs=3", fails=True).err
    assert snapshot("run") == run


@pytest.mark.parametrize(("file_format", "name"), [("kaldi", "posteriors.ark"), ("npz", "posteriors.npz")])
def test_a_full_disk_keeps_the_earlier_export(cli, demo_run, file_format, name):
    words = ["export", f"checkpoint={demo_run}", f"format={file_format}", "out=out"]
    cli(*words)
    before = snapshot("out")
    with room_for(len(before[name]) // 2):
        assert name in cli(*words, fails=True).err
    assert snapshot("out") == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_training_fails_and_says_how_to_go_on(cli, run, monkeypatch, number):
    monkeypatch.setattr(GradientStage, "on_after_backward", lambda _: signal.raise_signal(number))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert "train resume=" in cli("train", "resume=run", "trainer.max_epochs=3", fails=True).err
    finally:
        signal.signal(signal.SIGINT, handler)
    assert snapshot("run") == run


def test_an_interrupted_export_leaves_no_file(cli, demo_run, monkeypatch):
    whole = Predictor.tone_posteriors

    def interrupted(*arguments):
        yield next(whole(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(Predictor, "tone_posteriors", interrupted)
    assert cli("export", f"checkpoint={demo_run}", "format=kaldi", "out=out", fails=True).status == 130
    assert snapshot("out") == {}
