"""Comparing, changing and describing a model."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import torch
import yaml

import tonemodel
from tonemodel.cli.main import main
from tonemodel.config.arguments import Arguments
from tonemodel.config.command import public_command

TINY = ["model=tone_encoder", "model.width=8", "model.hidden=8", "model.dilations=[1]", "data.utterances=40"]
SHORT = ["data.utterances=40", "trainer.max_epochs=1"]


@pytest.fixture(scope="module")
def network(tmp_path_factory, feature_cache):
    folder = tmp_path_factory.mktemp("network") / "run"
    assert main(["train", *TINY, "trainer.max_epochs=1", f"out={folder}"]) == 0
    return folder


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def correct(folder):
    with Path(folder, "syllables.tsv").open() as file:
        return [row["reference"] == row["predicted"] for row in csv.DictReader(file, delimiter="\t")]


@pytest.mark.parametrize("other", ["network", "toneme_mlp"])
def test_a_baseline_is_scored_as_it_would_be_alone(cli, demo_run, network, other):
    other = network if other == "network" else other
    said = cli("evaluate", f"checkpoint={demo_run}", f"baseline={other}", "data.split=test", "out=both").out
    cli("evaluate", f"checkpoint={other}", "data.split=test", "out=alone")
    own, theirs, found = correct("both"), correct("alone"), metrics("both")["baseline"]
    assert found["syllables"] == len(own) == len(theirs)
    assert found["tone_accuracy"] == pytest.approx(sum(theirs) / len(own))
    assert found["difference"] == pytest.approx((sum(own) - sum(theirs)) / len(own))
    assert found["interval"][0] < found["difference"] < found["interval"][1] and 0 < found["p"] <= 1
    assert (points := f"{100 * found['difference']:+.2f} points") in said
    assert points in Path("both/report.html").read_text()


def test_a_baselines_training_data_is_pointed_out(cli, demo_run):
    said = cli("evaluate", "checkpoint=msptm", f"baseline={demo_run}", "data.split=all", "out=both")
    assert "the baseline msptm's own training data" in said.err
    assert metrics("both")["baseline"]["training_overlap"] > 0


def test_a_fine_tuning_that_changes_nothing_says_so(cli, demo_run):
    said = cli("train", f"init={demo_run}", "trainer.max_epochs=1", "optimizer.lr=1e-12", "out=tuned")
    assert "no change from the starting model" in said.out
    first = f"The starting model on test: tone accuracy {metrics(demo_run)['tone_accuracy']:.2%}"
    assert said.err.count(first) == 1 and said.err.index(first) < said.err.index("Training msptm")
    found = metrics("tuned")["baseline"]
    assert (found["tone_accuracy"], found["difference"], found["p"]) == (metrics(demo_run)["tone_accuracy"], 0, 1)


def test_init_takes_settings_that_fit_its_weights_and_the_run_resumes_with_them(cli, network):
    cli("train", f"init={network}", "model.dropout=0.4", "model.augment=false", "optimizer.lr=1e-9", *SHORT, "out=b")
    cli("train", "resume=b", "trainer.max_epochs=2")
    assert metrics("b")["baseline"]["tone_accuracy"] == metrics(network)["tone_accuracy"]
    before, after = tonemodel.load(network), tonemodel.load("b")
    assert after.checkpoint.settings == before.checkpoint.settings | {"dropout": 0.4, "augment": False}
    assert {one.p for one in after.model.modules() if isinstance(one, torch.nn.Dropout)} == {0.4}
    torch.testing.assert_close(list(after.model.parameters()), list(before.model.parameters()))


def test_init_takes_the_shares_of_an_experiment_but_not_its_sizes(cli, network):
    Path("mine.yaml").write_text("# @package _global_\nmodel: {dropout: 0.3, width: 64}\n")
    said = cli("train", f"init={network}", "experiment=mine.yaml", *SHORT, "out=b").err
    assert "not used: model.width=64." in said
    assert tonemodel.load("b").checkpoint.settings["dropout"] == 0.3


@pytest.mark.parametrize(
    ("setting", "message"),
    [("model.width=16", "no longer fit"), ("model.identity_weight=0", "no longer fit"), ("model.dropuot=0", "dropout")],
)
def test_init_refuses_the_others(cli, network, setting, message):
    assert message in cli("train", f"init={network}", setting, *SHORT, "out=b", fails=True).err
    assert not Path("b").exists()


def test_the_losses_of_train_and_dev_are_of_one_kind(network):
    with next(network.glob("logs/csv/**/metrics.csv")).open() as file:
        row = {key: float(value) for key, value in list(csv.DictReader(file))[-1].items() if value}
    assert row["train_loss"] == pytest.approx(row["dev_loss"], abs=0.6)  # an untrained one has ln 5 for both
    assert row["loss"] > row["train_loss"] + 2


def test_the_card_has_the_facts_and_no_path(cli, network):
    Path("秘密").mkdir()
    Path("秘密/words.txt").write_text("银行 yin2 hang2\n")
    cli("train", f"init={network}", "data.dictionary=秘密/words.txt", *SHORT, "out=秘密/b")
    card, found = Path("秘密/b/README.md").read_text(), metrics("秘密/b")
    assert yaml.safe_load(card.split("---")[1])["library_name"] == "tonemodel"
    assert "tonemodel train init=INIT data.dictionary=DICTIONARY data.utterances=40 trainer.max_epochs=1\n" in card
    assert f"| {found['syllables']} | {found['tone_accuracy']:.1%} |" in card
    assert all(word in card for word in ("Mandarin", "synthetic", "the starting model"))
    assert not any(word in card for word in ("秘密", str(network), *found["per_speaker"]))


@pytest.mark.parametrize(
    "word",
    [
        "init=anna",
        "aligner='anna'",
        "data.split_from=anna",
        "model.encoder.model=anna",
        "features.tandem.merge=[toneme_mlp,anna]",
        "+mix.more={layout:folder,root:anna}",
        "data.tiers=[Anna]",
        "+trainer.logger.entity=anna",
        "+callbacks.chat.api_key=anna",
    ],
)
def test_the_cards_command_names_no_folder_speaker_or_account(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("anna").mkdir()
    command = public_command(Arguments.parse("train", [word, "seed=3", "mix.b.split_from=tone_ctc"]))
    assert "anna" not in command.lower() and command.endswith("seed=3 mix.b.split_from=tone_ctc")


def test_the_card_does_not_count_copies_as_utterances_or_speakers(cli):
    cli("train", "model=sptm", "data.utterances=20", "trainer.max_epochs=0", "copies.data=2", "out=b")
    with Path("b/split.tsv").open() as file:
        speakers = [row["speaker"] for row in csv.DictReader(file, delimiter="\t") if row["split"] == "train"]
    assert f"on {len(speakers)} utterances by {len(set(speakers))} speakers" in Path("b/README.md").read_text()


def test_an_untouched_card_is_renewed_and_an_edited_one_is_kept(cli, network):
    card = Path(shutil.copytree(network, "run"), "README.md")
    first = card.read_text()
    cli("train", "resume=run", "trainer.max_epochs=3")
    assert card.read_text() != first and "model=tone_encoder" in card.read_text()
    assert "trainer.max_epochs=1\ntonemodel train resume=RUN trainer.max_epochs=3\n" in card.read_text()
    card.write_text(edited := card.read_text().replace("## Data", "## Data\n\nMy recordings."))
    assert "is kept as it is" in cli("train", "resume=run", "trainer.max_epochs=4").err
    assert card.read_text() == edited
