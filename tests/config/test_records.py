"""The annotations of the verbs' records check the settings, and say which of them are paths."""

from dataclasses import MISSING, fields
from pathlib import Path

import pytest

from tonemodel import TonemodelError
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.config.plain import input_paths, with_absolute_paths
from tonemodel.config.records import RECORDS
from tonemodel.config.verbs import VERBS, defaults, groups


def configured(command):
    verb, *words = command.split()
    return compose(Arguments.parse(verb, words))


@pytest.mark.parametrize("verb", VERBS)
def test_a_record_has_the_keys_of_its_file_and_repeats_no_default(verb):
    own = {one.name: one.default for one in fields(RECORDS[verb])}
    assert own.keys() - {"settings", "files", "command"} == {*defaults(verb), *groups(verb)} - {"experiment"}
    assert all(own[key] is MISSING for key in defaults(verb))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train seed=-1", "seed must be from 0 to"),
        ("train copies.mix=101", "copies.mix must be from 0 to 100, not 101"),
        ("train varieties.rounds=-2", "-1 for no limit"),
        ("train bigram=yes", "bigram must be true, false or null"),
        ("train mce_margin=inf", "mce_margin must be a number"),
        ("train +data@mix.a=demo mix.a.segment=1", "mix.a.segment must be true or false"),
        ("train +mix.a=3", "mix.a must be a section"),
        ("train features.pitch.steps.first=pchip", "unknown key 'features.pitch.steps.first'"),
        ("train ~features.pitch.steps.first", "unknown key 'features.pitch.steps.first'"),
        ("train ~sed", "Did you mean 'seed'"),
        ("train +settings=1", "unknown key 'settings'"),
        ("train seed=${nothing}", "'nothing' not found"),
        ("check false_alarms=1", "between 0 and 1"),
        ("decode adaptation=mllr adaptation.per=speakr", "Did you mean 'speaker'"),
        ("rescore lattices=a system_weights=[1,0]", "system_weights must be positive"),
        ("export checkpoint=a precision=float16", "unknown precision"),
    ],
)
def test_a_wrong_value_is_refused_by_its_key(command, message):
    with pytest.raises(TonemodelError, match=message):
        configured(command)


def test_values_get_their_annotated_types():
    config = configured("rescore lattices=a tone_weight=1 posterior_scale=[1,2]")
    assert (config.lattices, config.posterior_scale, repr(config.tone_weight)) == (("a",), (1.0, 2.0), "1.0")
    assert (configured("lm texts=a").texts, configured("lm texts=[a]").texts) == ("a", ("a",))


def test_an_own_corpus_file_takes_the_keys_of_every_corpus(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/lab.yaml").write_text("layout: folder\nroot: lab\nspeaker_level: 1\n")
    data = configured(f"align --config-dir {tmp_path} data=lab data.split=dev").data
    assert (data.root, data.split, data.accent, data.options) == ("lab", "dev", "mainland", {"speaker_level": 1})


def test_the_arguments_of_a_class_are_no_paths_whatever_their_names():
    config = configured("train model.words=5000 logger.csv.resume=allow data=folder data.root=a texts=[b,c] cache=d")
    saved = with_absolute_paths(config.settings)
    assert (saved["model"]["words"], saved["logger"]["csv"]["resume"]) == (5000, "allow")
    assert [saved["data"]["root"], *saved["texts"], saved["cache"]] == [str(Path(name).absolute()) for name in "abcd"]
    assert {path.parts[0] for path in input_paths(config.settings)} == {"a", "b", "c", "aligner"}


def test_a_list_of_paths_is_not_swept(cli):
    assert cli("lm", "-m", "texts=[a,b]", "order=2,3", "--cfg").out.count("texts:\n- a\n- b\n") == 2


def test_several_lists_of_paths_are_swept(cli):
    lines = cli("lm", "-m", "texts=[a,b],[c,d],e", "--cfg").out.splitlines()
    found = [line for line in lines if line.startswith(("texts", "- "))]
    assert found == ["texts:", "- a", "- b", "texts:", "- c", "- d", "texts: e"]


def test_a_device_may_be_the_number_of_a_gpu():
    assert configured("features device=0").device == "cuda:0"
