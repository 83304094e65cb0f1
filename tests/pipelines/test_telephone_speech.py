import json
import re

import pytest
import torch
from lattices import read_nbest

from tonemodel.cli.main import main
from tonemodel.corpus.demo import demo_corpus
from tonemodel.inference.checkpoint import Checkpoint

DATA = ["data.utterances=40", "data.telephone=1"]
SMALL = ["model.components=1", "model.monophone_passes=1", "model.em_passes=1", "trainer.limit_val_batches=0"]
QUICK = ["beam=8", "max_active=500", "lattice_beam=0", "nbest=1"]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def log_likelihood(folder):
    return sum(best.acoustic for (best,) in read_nbest(folder / "nbest.tsv").values())


@pytest.fixture(scope="module")
def run(tmp_path_factory, feature_cache):
    """Right biphones across syllables on simulated calls, and their first pass."""
    folder = tmp_path_factory.mktemp("telephone")
    model = ["experiment=telephone", "model.cross_syllable=true", "model.context_states=20", "model.context_frames=30"]
    assert main(["train", *model, *SMALL, *DATA, f"out={folder}"]) == 0
    assert main(["decode", f"checkpoint={folder}", *DATA, *QUICK, f"out={folder}/first"]) == 0
    return folder


@pytest.mark.parametrize("kind", ["bias", "vtln", "fmllr", "mllr"])
def test_adaptation_raises_the_likelihood_and_removes_errors_on_simulated_calls(cli, run, tmp_path, kind):
    printed = cli("decode", f"checkpoint={run}", *DATA, *QUICK, f"adaptation={kind}", "out=adapted").out
    assert "(simulated telephone)" in printed and metrics(tmp_path / "adapted")["simulated_telephone"]
    assert log_likelihood(tmp_path / "adapted") > 0.97 * log_likelihood(run / "first")  # both are negative
    assert (
        metrics(tmp_path / "adapted")["base_syllable_error_rate"] < metrics(run / "first")["base_syllable_error_rate"]
    )
    assert metrics(tmp_path / "adapted")["scored_utterances"] == metrics(run / "first")["scored_utterances"]


def test_adapting_on_a_better_systems_hypotheses_beats_adapting_on_ones_own(cli, run, feature_cache, tmp_path):
    right = [f"{u.id} {' '.join(s.pinyin for s in u.syllables)}" for u in demo_corpus(feature_cache, utterances=40)]
    (tmp_path / "better.txt").write_text("\n".join(right))
    words = ["decode", f"checkpoint={run}", *DATA, *QUICK, "adaptation=mllr", "adaptation.prior_frames=10"]
    cli(*words, "out=own")
    cli(*words, "adaptation.hypotheses=better.txt", "out=cross")
    own, cross = (metrics(tmp_path / name)["base_syllable_error_rate"] for name in ("own", "cross"))
    assert cross < 0.6 * own

    (tmp_path / "other.txt").write_text("another ni3 hao3")
    assert "other.txt: it has no hypothesis" in cli(*words, "adaptation.hypotheses=other.txt", fails=True).err
    (tmp_path / "toneless.txt").write_text(re.sub(r"(?<= )([a-z]+)[1-5]", r"\1", "\n".join(right)))
    assert "toneless.txt: it has no hanzi" in cli(*words, "adaptation.hypotheses=toneless.txt", fails=True).err
    assert "not both" in cli(*words, "adaptation.hypotheses=better.txt", "adaptation.enrolment=1", fails=True).err


def test_enrolled_utterances_are_not_scored(cli, run, tmp_path):
    words = ["decode", f"checkpoint={run}", *DATA, *QUICK, "adaptation=mllr"]
    cli(*words, "adaptation.enrolment=3", "adaptation.rounds=2", "adaptation.tree=[[sil],[a,o,e]]", "out=adapted")
    assert metrics(tmp_path / "adapted")["scored_utterances"] == metrics(run / "first")["scored_utterances"] - 2 * 3
    assert "no utterance to decode" in cli(*words, "adaptation.enrolment=4", fails=True).err
    assert "unknown phone" in cli(*words, "adaptation.tree=[[sil],[q]]", fails=True).err
    assert "for HMMs" in cli("decode", *DATA, "adaptation=bias", fails=True).err


def test_mce_moves_the_gaussians_and_nothing_else(cli, run, tmp_path):
    cli("train", f"init={run}", "experiment=hmm_mce", *DATA, "trainer.limit_train_batches=1", "out=mce")
    before, after = (Checkpoint.load(folder).model.state_dict() for folder in (run, tmp_path / "mce"))
    moved = {name.rpartition(".")[2] for name in before if not torch.equal(before[name], after[name])}
    assert {"means", "log_variances"} <= moved <= {"means", "log_variances", "logits", "temperature"}
    assert "mce_margin is for" in cli("train", "model=msptm", "mce_margin=1", fails=True).err


def test_fmpe_and_mpe_each_move_their_own_weights_and_are_stored(cli, run, tmp_path):
    step = [*DATA, "trainer.limit_train_batches=1", "batch_size=4"]
    cli("train", f"init={run}", "experiment=hmm_fmpe", "feature_offsets=16", *step, "out=fmpe")
    cli("train", "init=fmpe", "experiment=hmm_mpe", *step, "out=mpe")
    first, fmpe, mpe = (Checkpoint.load(folder).model for folder in (run, tmp_path / "fmpe", tmp_path / "mpe"))
    assert first.offsets is None and fmpe.offsets.projection.any()
    assert torch.equal(fmpe.offsets.projection, mpe.offsets.projection)
    means = [model.emissions.mixtures[0].means for model in (first, fmpe, mpe)]
    assert torch.equal(means[0], means[1]) and not torch.equal(means[1], means[2])
    cli("decode", "checkpoint=fmpe", *DATA, *QUICK, "out=decoded")
    assert log_likelihood(tmp_path / "decoded") != log_likelihood(run / "first")

    assert "feature_offsets=16" in cli("train", "init=fmpe", "experiment=hmm_fmpe", *step, fails=True).err
    assert "loss=mpe" in cli("train", "init=fmpe", "experiment=hmm_mce", "feature_offsets=16", fails=True).err
    assert "for model=hmm" in cli("train", "model=msptm", "loss=mmi", fails=True).err


def test_gender_dependent_means_are_chosen_by_default_and_raise_the_likelihood(cli, run, tmp_path):
    model = ["experiment=telephone", "model.cross_syllable=true", "model.context_states=20", "model.context_frames=30"]
    printed = cli("train", *model, "model.genders=true", *SMALL, *DATA, "out=genders").err
    assert "count as female" in printed and "one gender only" not in printed
    cli("decode", "checkpoint=genders", *DATA, *QUICK, "out=decoded")
    assert log_likelihood(tmp_path / "decoded") > log_likelihood(run / "first")
    assert "genders unused" in cli("decode", "checkpoint=genders", *DATA, *QUICK, "adaptation=bias").err
    assert "model.genders=true" in cli("decode", f"checkpoint={run}", *DATA, "adaptation=gender", fails=True).err


def test_calls_augment_training_without_the_held_out_speakers(cli, tmp_path):
    mix = ["+data@mix.calls=demo", "mix.calls.utterances=40", "mix.calls.telephone=1"]
    model = ["experiment=telephone", "model.speaker_transform=vtln", "model.codebook=2"]
    cli("train", *model, *SMALL, DATA[0], *mix, "out=run")
    checkpoint = Checkpoint.load(tmp_path / "run")
    assert (checkpoint.trained_on["utterances"], checkpoint.trained_on["speakers"]) == (2 * 24, 6)
    assert checkpoint.model.warps.std(0).max() > 0.1
