import pytest

from tonemodel.languages.mandarin.pauses import tones_with_pauses
from tonemodel.languages.mandarin.pronunciation import Pronouncer


@pytest.mark.parametrize(
    ("text", "tones"),
    [
        ("你好", "23"),
        ("你|好", "33"),
        ("展览|馆", "233"),
        ("展|览馆", "323"),
        ("小老|虎", "233"),
        ("小|老|虎", "333"),
        ("不|是", "44"),
        ("一|天", "11"),
        ("看|一看", "424"),
        ("一|样", "14"),
        ("东|西", "11"),
        ("好|吗", "35"),
        ("ni2 |hao3", "23"),
    ],
)
def test_no_sandhi_spans_a_pause(text, tones):
    pronouncer, pauses, count = Pronouncer(), set(), 0
    for part in text.split("|")[:-1]:
        count += sum(len(word.readings) for word in pronouncer.words(part))
        pauses.add(count)
    assert tones_with_pauses(pronouncer.words(text.replace("|", "")), pauses) == list(map(int, tones))
