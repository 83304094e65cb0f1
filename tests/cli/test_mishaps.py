"""A full disk, Ctrl-C and SIGTERM lose nothing and leave nothing half-written."""

import resource
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.inference.predictor import Predictor
from tonemodel.pipelines.folders import run_folder
from tonemodel.training.modules import EMStage, GradientStage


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


def test_a_run_that_is_still_running_cannot_be_resumed(cli, run):
    with run_folder(compose(Arguments.parse("train", ["resume=run"]))):
        assert "still running" in cli("train", "resume=run", "trainer.max_epochs=3", fails=True).err
    assert snapshot("run")["last.ckpt"] == run["last.ckpt"] and snapshot("run").keys() == run.keys()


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
        outcome = cli("train", "resume=run", "trainer.max_epochs=3", fails=True)
        assert "train resume=" in outcome.err and outcome.status == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    after = snapshot("run")
    assert b"max_epochs: 3" in after["config.yaml"]
    assert {**after, "config.yaml": b""} == {**run, "config.yaml": b""}


def test_a_run_interrupted_before_its_first_checkpoint_resumes(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(EMStage, "on_train_batch_start", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert "resume=" in cli("train", "model=sptm", "trainer.max_epochs=0", "out=new", fails=True).err
    assert not Path("new/last.ckpt").exists()
    cli("train", "resume=new")


@pytest.mark.parametrize("file_format", ["kaldi", "htk"])
def test_an_interrupted_export_leaves_no_file(cli, demo_run, monkeypatch, file_format):
    whole = Predictor.tone_posteriors

    def interrupted(*arguments):
        yield next(whole(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(Predictor, "tone_posteriors", interrupted)
    assert cli("export", f"checkpoint={demo_run}", f"format={file_format}", "out=out", fails=True).status == 130
    assert not Path("out").exists()
