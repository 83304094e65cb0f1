import pytest

from tonemodel.errors import TonemodelError
from tonemodel.formats.lexicon import Entry, read_dictionary, read_entries, read_word_list, write_entries


@pytest.fixture
def path(tmp_path):
    return tmp_path / "words.txt"


@pytest.mark.parametrize(
    "content",
    [
        "银行 0.9 yin2 hang2\n绿 lu:4\n",
        "My words\n\nWord\tProbability\tPinyin\n银行\t0,9\tyin2 hang2\n绿\t1.0E+00\tlu:4\n",
        '词语,概率,拼音\n"银行",0.9,"yin2 hang2"\n,,\n绿,,lu:4\n',
        "银行;0,9;yin2 hang2\n绿：lu:4\n",
        "银行|０．９|yin2 hang2\n绿:lu:4\n",
        "银行 0.9 0.1 1.0 1.0 yin2 hang2\n绿 = lu:4\n",
    ],
)
def test_lexicons_as_people_save_them(path, content):
    path.write_text(content, "utf-8")
    assert [entry for _, entry in read_entries(path)] == [("银行", ["yin2", "hang2"], 0.9), ("绿", ["lu:4"], 1)]


def test_words_with_digits_survive_a_round_trip(path):
    entries = [Entry("1,000", ["yi4", "qian1"], 0.5), Entry("2:05", ["liang2", "dian3", "ling2", "wu3"])]
    write_entries(path, entries)
    assert [entry for _, entry in read_entries(path)] == entries


def test_dictionary(path):
    path.write_text("# names\n单于 chan2 yu2  # 匈奴的君主\n\n银行\t0.9\tyín háng\n单于 dan1 yu2\n", "gb18030")
    assert read_dictionary(path) == {"单于": ["chan2", "yu2"], "银行": ["yín", "háng"]}
    path.write_text("好 hao3\n银行\n", "utf-8")
    with pytest.raises(TonemodelError, match="line 2: '银行' has no syllables"):
        read_dictionary(path)


def test_word_list(path):
    path.write_text("银行 1,200 n\n你好\n世界,3\n", "utf-8")
    assert read_word_list(path) == {"银行": 1200, "你好": 1, "世界": 3}
