import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import tonemodel
from tonemodel.corpus.demo import demo_corpus


@pytest.fixture(scope="module")
def checker():
    return tonemodel.Checker.load()


@pytest.fixture(scope="module")
def clips(feature_cache):
    return [(utterance.audio.path, utterance.text) for utterance in demo_corpus(feature_cache, utterances=20)[:2]]


def test_threads_get_one_result_from_paths_bytes_and_arrays_and_print_nothing(checker, clips, capfd):
    jobs = [
        (audio, text)
        for path, text in clips
        for audio in (path, str(path), path.read_bytes(), soundfile.read(path, dtype="int16")[0])
    ]
    capfd.readouterr()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda job: checker.check(*job), jobs))
    alone = [checker.check(*clip) for clip in clips]
    assert found == [alone[0]] * 4 + [alone[1]] * 4
    assert all(len(one) == len(tonemodel.pronounce(text)) for one, (_, text) in zip(alone, clips, strict=True))
    assert "The file is cut off" in checker.check(clips[0][0].read_bytes()[:-2000], clips[0][1]).notes[0]
    assert tuple(capfd.readouterr()) == ("", "")


def test_both_verbs_print_json_with_what_the_checker_gives(cli, checker, shared):
    path, text = shared / "cases/faults/same-names/anna/01.flac", "在老挝，法语是重要的少数语言"

    soundfile.write(bad := "bad.wav", np.zeros(0), 16000)
    own, pitch = checker.check(path, text), tonemodel.track_pitch(*soundfile.read(path))
    for verb in "check", "predict":
        good, skipped = json.loads(cli(verb, path, bad, f"text={text}", "format=json").out)
        assert (skipped["audio"], skipped["syllables"]) == (bad, []) and "no samples" in skipped["notes"][0]
        assert "".join(row["hanzi"] for row in good["syllables"]) == "".join(filter(str.isalpha, text))
        for row, one in zip(good["syllables"], own, strict=True):
            if verb == "check":  # predict has another aligner
                assert (row["start"], row["end"], row["verdict"]) == (one.start, one.end, one.verdict)
            assert row["start"] < (one.start + one.end) / 2 < row["end"]
            said = pitch[round(100 * row["start"]) : round(100 * row["end"])]
            assert len(row["contour"]) == len(row["expected_contour"]) == len(said)
            assert np.nanmedian(np.array(row["contour"], float)) == pytest.approx(np.median(said[said > 0]), rel=0.03)
    (unaided,) = json.loads(cli("predict", path, "format=json").out)
    assert {(row["hanzi"], row["expected_contour"]) for row in unaided["syllables"]} == {(None, None)}


@pytest.mark.parametrize(
    ("audio", "text", "message"),
    [
        (b"", "你好", "^the audio file is empty"),
        (bytes(3200), "你好", "frombuffer"),
        ("nowhere.wav", "你好", "does not exist"),
        (np.zeros(0), "你好", "no samples"),
        (np.zeros(16000), None, "text must be"),
    ],
    ids=range(5),
)
def test_bad_input(checker, audio, text, message):
    with pytest.raises(tonemodel.TonemodelError, match=message):
        checker.check(audio, text)


def test_a_number_has_no_hanzi_and_another_language_is_noticed(checker):
    result = checker.check(np.zeros(8000), "佢20")
    assert [one.hanzi for one in result] == ["佢", None, None]
    assert "language=cantonese" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"out": "x"}, "unknown setting"), ({"false_alarms": 5}, "0 and 1"), ({"aligner": "cantonese_ctc"}, "Cantonese")],
)
def test_bad_settings(settings, message):
    with pytest.raises(tonemodel.TonemodelError, match=message):
        tonemodel.Checker.load(**settings)
