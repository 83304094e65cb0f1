import pytest

from tonemodel.languages.mandarin.markers import find_markers, marked_words, spoken_markers, without_markers
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.registry import pronounce


@pytest.mark.parametrize(
    ("text", "speakers", "events"),
    [
        ("李老师：早。学生甲: 早", ["李老师：", "学生甲:"], []),
        ("B: 早\nSpeaker 2:早 SPEAKER_01 : 早", ["B:", "Speaker 2:", "SPEAKER_01 :"], []),
        ("甲：“早。”乙：「早」丙：早；丁：早 —戊：早", ["甲：", "乙：", "丙：", "丁：", "戊："], []),
        ("发言人 1：早\n说话人2：3点了\nSpeaker 1:20个", ["发言人 1：", "说话人2：", "Speaker 1:"], []),
        ("问：\n几点\n答：3点", ["问：", "答："], []),
        ("[00:12]王芳（主持）：早", ["王芳（主持）："], ["[00:12]"]),
        ("<v.loud 王 芳>早</v>", ["<v.loud 王 芳>"], ["</v>"]),
        ("(咳嗽)早（众人鼓掌）[SPK/]【片头曲】", [], ["(咳嗽)", "（众人鼓掌）", "[SPK/]", "【片头曲】"]),
        ("早 <SPOKEN_NOISE> {breath} ((听不清)) ++UM++", [], ["<SPOKEN_NOISE>", "{breath}", "((听不清))", "++UM++"]),
        ("早(the whole audience is laughing)", [], ["(the whole audience is laughing)"]),
        ("他笑着说：早。今天早上我们一共讨论三件事：吃", [], []),
        ("上午8:30到，比分2：1。lu:4 nu:e4 http://a.cn", [], []),
        ("3<5且7>2，《红楼梦》（这是一段很长很长的说明文字而且多半会被读出来的）（没有结尾", [], []),
        ("日程如此：", [], []),
    ],
)
def test_labels_and_events_are_found(text, speakers, events):
    found = [(text[marker.start : marker.end], marker.is_speaker) for marker in find_markers(text)]
    assert [written for written, is_speaker in found if is_speaker] == speakers
    assert [written for written, is_speaker in found if not is_speaker] == events


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("他很（笑）好", "ta1 hen2 hao3 with xiao4 at 2"),
        ("银[咳]行", "yin2 hang2 with ke2 at 1"),
        ("我 有 30 [啊] 元", "wo2 you3 san1 shi2 yuan2 with a5 at 4"),
        ("好 乙：好", "hao3 hao3 with yi3 at 1"),
        ("ni3 (笑) hao3", "ni3 hao3 with xiao4 at 1"),
    ],
)
def test_the_text_is_pronounced_as_if_the_marker_were_absent(text, expected):
    readings = [(reading, word.marker) for word in marked_words(text, Pronouncer()) for reading in word.readings]
    ((at, marked),) = ((at, reading) for at, (reading, marker) in enumerate(readings) if marker)
    plain, _, rest = expected.partition(" with ")
    assert [reading.pinyin for reading, marker in readings if not marker] == plain.split()
    assert (marked.base, at) == (rest.split()[0][:-1], int(rest.split()[-1]))


def test_known_syllables_show_which_markers_were_read_aloud():
    text = "甲：北京（首都）很大（笑）"
    spoken = spoken_markers(text, ["bei", "jing", "shou", "du", "hen", "da"], Pronouncer())
    assert without_markers(text, spoken).strip() == "北京，首都，很大"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\u2028"])
def test_sandhi_stops_at_a_line_end(end):
    assert pronounce(end.join(["老", "虎", "不", "是"])) == ["lao3", "hu3", "bu4", "shi4"]


@pytest.mark.parametrize("number", ["3.5", "9:05"])
def test_a_number_before_a_marker_stays_one_word_with_its_variants(number):
    assert marked_words(f"{number}（笑）", Pronouncer())[0].text == number
