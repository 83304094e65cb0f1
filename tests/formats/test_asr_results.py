"""Other recognisers' results. The samples follow the code that writes them in each project."""

import gzip
import json

import pytest
from lattices import read_nbest

from tonemodel.errors import TonemodelError
from tonemodel.formats.asr_results import read_results, result_files
from tonemodel.formats.nbest import Candidate, Hypothesis, split_text

SEGMENTS = [
    {"seek": 0, "start": 0.0, "end": 2.0, "text": "你好，", "tokens": [50364, 1, 2, 50464], "avg_logprob": -0.5},
    {"seek": 0, "start": 2.0, "end": 4.0, "text": "世界", "tokens": [50464, 3, 50564], "avg_logprob": -0.5},
    {"seek": 3000, "start": 30.0, "end": 31.0, "text": "再見", "tokens": [50364, 4, 50414], "avg_logprob": -0.25},
]


def written(folder, text, name="lists.txt"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "text",
    [
        "a -1.5 你好\na -2.5 您好\n",
        "a\t你好\t-1.5\na\t您好\t-2.5\n",
        'a,-1.5,"你好"\na,-2.5,"您好"\n',
        "a;-1,5;你好\na;-2,5;您好\n",
        "a 1 -1.5 你好\na 2 -2.5 您好\n",
        "utt_id,rank,log_prob,hyp\na,1,-1.5,你好\na,2,-2.5,您好\n",
        "utterance cost text\na 1.5 你好\na 2.5 您好\n",
        "wav a\ncandidate -1.5 你好\ncandidate -2.5 您好\n",
    ],
)
def test_lists_with_one_score(tmp_path, text):
    assert read_nbest(written(tmp_path, text)) == {"a": [(("你好",), -1.5, 0), (("您好",), -2.5, 0)]}


@pytest.mark.parametrize(
    "text",
    [
        "a 20 个\na 20 个\na 12 个\n",
        "# two\nutterance\ttext\na\t20 个\na\t12 个\n",
        "a 0 20 个\na 1 12 个\n",
        "id,rank,text\na,1,12 个\na,0,20 个\n",
    ],
)
def test_the_rank_stands_in_for_a_score_and_a_number_in_the_text_does_not(tmp_path, text):
    assert set(read_nbest(written(tmp_path, text))["a"]) == {(("20", "个"), 0, 0), (("12", "个"), -1, 0)}


def test_wenet_writes_no_line_for_an_empty_hypothesis(tmp_path):
    lists = read_nbest(written(tmp_path, "wav a\nwav b\ncandidate -1 好\n"))
    assert lists == {"a": [Hypothesis((), 0, 0)], "b": [Hypothesis(("好",), -1, 0)]}


def test_tags_and_markers_never_take_text_with_them():
    assert split_text("<|zh|><|NEUTRAL|>你好<unk>▁OK[音乐]吗") == ("你好", "<unk>", "OK", "[音乐]", "吗")
    assert split_text("!SIL hel@@ lo !好") == ("!SIL", "hello", "，好")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"text": "你好，世界再見", "segments": SEGMENTS, "language": "zh"}),
        json.dumps(SEGMENTS, indent=2, ensure_ascii=False),
        "\n".join(map(json.dumps, SEGMENTS)),
    ],
)
def test_whisper_scores_are_summed_over_windows_with_one_end_token_each(tmp_path, text):
    path = tmp_path / "clip.json.gz"
    path.write_bytes(gzip.compress(text.encode()))
    assert read_results(path) == [Candidate(f"{tmp_path}/clip", "你好，世界再見", -0.5 * 8 - 0.25 * 4)]


@pytest.mark.parametrize("dump", [json.dumps, str])
def test_funasr_results_name_their_utterances(tmp_path, dump):
    results = [{"key": "a", "text": "你 好", "timestamp": [[0, 200], [200, 400]]}, {"key": "b", "text": ""}]
    assert read_results(written(tmp_path, dump(results))) == [Candidate("a", "你 好"), Candidate("b", "")]


def test_wenets_json_has_a_list_without_scores(tmp_path):
    result = {"type": "final_result", "nbest": [{"sentence": "你好"}, {"sentence": "您好"}]}
    assert [one[1:3] for one in read_results(written(tmp_path, json.dumps(result)))] == [("你好", None), ("您好", None)]


def test_funasr_folders_are_in_order_of_rank_with_their_scores(tmp_path):
    written(tmp_path, "{}", "configuration.json")
    for rank, score in (10, "tensor(-9.5000, device='cuda:0')"), (2, "tensor(-2.)"), (1, "-1.5"):
        written(tmp_path, f"a 第{rank}\n", f"{rank}best_recog/text")
        written(tmp_path, f"a {score}\n", f"{rank}best_recog/score")
    found = [one[1:3] for file in result_files(tmp_path) for one in read_results(file)]
    assert found == [("第1", -1.5), ("第2", -2), ("第10", -9.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no hypotheses"),
        ("你好\n您好\n", "no line has a text"),
        ("a\t你好\tchecked\n", "line 1: it is unclear which column"),
        ("a 1.5 你\na 2.5 您\n", "as costs do"),
        ("a 0.7 你\na 0.3 您\n", "as probabilities do"),
        ("a -1.5 -2 你\na -2.5 -1 您\n", "two scores"),
        ("a -1.5 你\na 您\na -3 泥\n", "line 2: '您' is not a log score"),
        ("candidate -1 你\n", "line 1: expected 'wav KEY'"),
        ('{"text":\n"你', "line 2: this is not valid JSON"),
        ('{"accuracy": 1}', "there is no 'text'"),
        ('[[1, 0, 0.0, 2.0, "你"]]', "expected objects"),
        ('{"text": "你", "score": NaN}', "'score' is nan"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(TonemodelError, match=f"lists.txt.*{message}"):
        read_results(written(tmp_path, text))


def test_a_row_of_totals_and_colour_codes_are_not_hypotheses(tmp_path):
    (tmp_path / "a.tsv").write_text("utterance\tscore\ttext\nu\t-1.5\t\x1b[32m你好\x1b[0m\nTotal\t-1.5\t\n", "utf-8")
    assert read_nbest(tmp_path / "a.tsv") == {"u": [(("你好",), -1.5, 0)]}


def reply(kind, *sentences):
    """WeNet's servers serialise the list, and then the reply that holds it."""
    nbest = {"nbest": json.dumps([{"sentence": one} for one in sentences])} if sentences else {}
    return json.dumps({"status": "ok", "type": kind, **nbest}) + "\n"


def test_wenets_server_replies_are_stretches_of_one_recording(tmp_path):
    def texts(replies):
        return [one.text for one in read_results(written(tmp_path, replies, "a.json"))]

    start, first = reply("server_ready") + reply("partial_result", "你"), reply("final_result", "你好", "您好")
    assert texts(first) == texts(start + first + reply("speech_end")) == ["你好", "您好"]
    assert texts(start + first + reply("final_result", "世界")) == ["你好 世界", "您好 世界"]
    failed = '{"status":"failed","message":"Wrong message header"}'
    for replies, cause in (start, "no final_result"), (2 * (start + first), "several recordings"), (failed, "Wrong m"):
        with pytest.raises(TonemodelError, match=cause):
            texts(replies)


def test_whisper_cpp_may_split_a_character_between_tokens_or_segments(tmp_path):
    path, text = tmp_path / "a.wav.json", "你好世界".encode()
    segments = b",".join(b'{"text": "%s", "tokens": [{"text": "%s"}]}' % (one, one[:2]) for one in (text[:4], text[4:]))
    path.write_bytes(b'{\n\t"systeminfo": "AVX = 1",\n\t"transcription": [%s]\n}\n' % segments)
    assert read_results(path) == [Candidate((tmp_path / "a.wav").as_posix(), "你好世界")]
    path.write_text(json.dumps({"transcription": [{"text": "你好"}, {"text": "世界"}]}))
    assert read_results(path)[0].text == "你好世界"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("1best_recog/text", "rand_key_2yW4Acq9GFz6Y 你 好\n" * 2),
        ("a.json", '[{"key": "rand_key_2yW4Acq9GFz6Y", "text": "你好"}]'),
    ],
)
def test_funasrs_random_names_are_explained(tmp_path, name, text):
    with pytest.raises(TonemodelError, match="leave out vad_model"):
        read_results(written(tmp_path, text, name))
