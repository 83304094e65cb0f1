import gzip
import math
import random
import re

import numpy as np
import pytest
from lattices import labels_along, random_lattice, read_nbest

from tonemodel.errors import TonemodelError
from tonemodel.formats import slf
from tonemodel.formats.arpa import read_arpa, write_arpa
from tonemodel.formats.lattice import Label
from tonemodel.formats.nbest import Hypothesis, write_nbest
from tonemodel.formats.slf import read_slf, write_slf
from tonemodel.formats.text import read_text
from tonemodel.search.lattice.paths import best_path, hypothesis, word_intervals

ON_LINKS = """VERSION=1.0
UTTERANCE=one
lmscale=10 wdpenalty=-5
N=3 L=3
I=0 t=0.00
I=1 t=0.30
I=2 t=0.50
J=0 S=0 E=1 W=你 a=-100 l=-2
J=1 S=1 E=2 W=好 a=-80 l=-1
J=2 S=0 E=2 W=好 a=-200 l=-3
"""
ON_NODES = """UTTERANCE="one"
base=2.718281828459045 lmscale=5 acscale=0.5 wdpenalty=-2.5 tscale=0.01
start=7 end=0
NODES=4\tLINKS=4
I=0 time=50 WORD='好'
I=7 time=0 WORD=!NULL
I=3 time=30 WORD=\\344\\275\\240
I=4 time=40 WORD=走
J=0 START=3 END=0 acoustic=-80 language=-1
J=1 START=7 END=0 acoustic=-200 language=-3
J=2 START=7 END=3 acoustic=-100 language=-1 r=-5
J=3 START=3 END=4 acoustic=0
"""
SCORES_ON_NODES = """U=one lmscale=10 wdpenalty=-5
N=5 L=5
I=0 t=0
I=1 t=0.3 W="你" a=-100
I=2 t=0.5 W=好 a=-80
I=3 t=0.5 W=好 a=-200
I=4 t=0.5
J=0 S=0 E=1 ngram=-2
J=1 S=1 E=2 n=-1
J=2 S=0 E=3 n=-9 l=-3
J=3 S=2 E=4
J=4 S=3 E=4
"""
ARPA = r"""a title

\data\
ngram 1=3
ngram 2=1

\1-grams:
-99 <s> -0.5
-1  好
-0.3 </s>

\2-grams:
-0.1 <s> 好

\end\
"""
NBEST = "utterance\tacoustic\tlanguage\ttext\na\t-1.5\t-2\t你 好\na\t-3\t-1\t\n"


def written(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return folder / "file"


@pytest.mark.parametrize("text", [ON_LINKS, ON_NODES, gzip.compress(ON_LINKS.encode()), ON_LINKS.encode("utf-16")])
def test_the_ways_to_write_a_lattice_read_alike(tmp_path, text):
    lattice, utterance = read_slf(written(tmp_path, text))
    assert utterance == "one"
    assert word_intervals(lattice, best_path(lattice)) == [(0, 0.3, "你"), (0.3, 0.5, "好")]
    assert sorted(lattice.scores) == pytest.approx([-23.5, -12.5, -9.5])


def test_scores_may_stand_on_nodes(tmp_path):
    assert sorted(read_slf(written(tmp_path, SCORES_ON_NODES))[0].scores) == pytest.approx([-23.5, -12.5, -9.5, 0, 0])


@pytest.mark.parametrize("size", ["N=3 L=3", "N=2 L=2"])
def test_an_oversized_lattice_is_refused_whatever_its_header_says(tmp_path, monkeypatch, size):
    monkeypatch.setattr(slf, "MAX_LINKS", 2)
    with pytest.raises(TonemodelError, match=r"line [47]: the lattice has more than 2"):
        read_slf(written(tmp_path, ON_LINKS.replace("N=3 L=3", size)))


def test_scores_in_another_base_become_natural_logarithms(tmp_path):
    lattice = read_slf(written(tmp_path, "base=10\n" + ON_LINKS))[0]
    assert sorted(lattice.scores / math.log(10)) == pytest.approx([-23.5, -12.5, -9.5])


def assert_round_trip(lattice, folder):
    write_slf(folder / "again.slf", lattice, 'an "id"\u3000')
    again, utterance = read_slf(folder / "again.slf")
    assert utterance == 'an "id"\u3000'
    every = range(len(lattice.said))
    assert labels_along(again, every) == labels_along(lattice, every)
    for field in "times", "sources", "targets", "scores":
        np.testing.assert_allclose(getattr(again, field), getattr(lattice, field), atol=2e-4)


def test_a_lattice_survives_a_round_trip(tmp_path):
    lattice = random_lattice(0)
    lattice.labels[0] = Label("'tis a\\b=c")
    assert_round_trip(lattice, tmp_path)


def test_other_decoders_lattices_and_models(shared, tmp_path):
    best = {}
    for path in (shared / "formats/slf").iterdir():
        lattice = read_slf(path)[0]
        assert_round_trip(lattice, tmp_path)
        text = path.read_text()
        base = math.log(float(match[1])) if (match := re.search(r"(?m)^base=(\S+)", text)) else 1
        assert set(lattice.acoustic) - {0} <= {float(score) * base for score in re.findall(r"\sa=(\S+)", text)}
        assert set(lattice.times) <= set(map(float, re.findall(r"\st=(\S+)", text)))
        best[path.stem] = " ".join(hypothesis(lattice, best_path(lattice)).words)
    assert best["theanolm_lattice"] == "it didn't elaborate"
    assert best["sphinx3_pittsburgh"] == "P I T T S B U R G H"
    for path in (shared / "formats/arpa").iterdir():
        write_arpa(tmp_path / "again.arpa", ngrams := read_arpa(path))
        lines = read_text(path).rpartition("\\1-grams:")[2].partition("\\end\\")[0].split("\n")
        scores = [float(line.split()[0]) for line in lines if line.strip() and line[0] != "\\"]
        ours = [score / math.log(10) for order in ngrams for score, _ in order.values()]
        np.testing.assert_allclose(ours, np.maximum(scores, -99))
        for before, after in zip(ngrams, read_arpa(tmp_path / "again.arpa"), strict=True):
            np.testing.assert_allclose([after[words] for words in before], list(before.values()), atol=2e-5)


def test_arpa_scores_are_natural_logarithms(tmp_path):
    unigrams, bigrams = read_arpa(written(tmp_path, ARPA))
    assert math.exp(unigrams["好",][0]) == pytest.approx(0.1)
    assert math.exp(unigrams["<s>",][1]) == pytest.approx(10**-0.5)
    assert list(bigrams) == [("<s>", "好")]


def test_a_wide_space_can_be_a_word(tmp_path):
    assert list(read_arpa(written(tmp_path, ARPA.replace("好", "\u3000")))[1]) == [("<s>", "\u3000")]


def test_nbest_lists_survive_a_round_trip(tmp_path):
    lists = read_nbest(written(tmp_path, NBEST))
    assert lists == {"a": [Hypothesis(("你", "好"), -1.5, -2), Hypothesis((), -3, -1)]}
    write_nbest(tmp_path / "again.tsv", lists)
    assert read_nbest(tmp_path / "again.tsv") == lists


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (read_slf, ON_LINKS.replace("S=0 E=2", "S=2 E=1"), r"line \d+: the lattice has a cycle through nodes"),
        (read_slf, ON_LINKS.rpartition("J=2")[0], "line 9: it declares 3 links but has 2"),
        (read_slf, ON_LINKS.rpartition(" E=2")[0], "line 10: the link has no E="),
        (read_slf, ON_LINKS.replace("S=0 E=2", "S=0 E=9"), "line 10: the link names a node"),
        (read_slf, ON_LINKS.replace("a=-80", "a=nan"), "line 9"),
        (read_slf, "start=2 end=0\n" + ON_LINKS, "no path"),
        (read_slf, "dir=b\n" + ON_LINKS, "backward"),
        (read_slf, "", "not an SLF lattice"),
        (read_arpa, ARPA[:-8], "cut off"),
        (read_arpa, ARPA.replace("-1  好", "好"), "line 9"),
        (read_arpa, ARPA.replace("1=3", "1=4"), "declares 4 1-grams"),
        (read_nbest, NBEST.replace("-3", "high"), "line 3: 'high' is not a log score"),
    ],
)
def test_mistakes_are_named_with_their_place(tmp_path, reader, text, message):
    with pytest.raises(TonemodelError, match=message):
        reader(written(tmp_path, text))


@pytest.mark.parametrize(
    ("reader", "text"), [(read_slf, ON_LINKS), (read_slf, ON_NODES), (read_arpa, ARPA), (read_nbest, NBEST)]
)
def test_damage_gives_our_error_or_a_result(tmp_path, reader, text):
    chance, refused = random.Random(0), 0
    for _ in range(300):
        at = chance.randrange(len(text))
        scrap = chance.choice(["", "\n", "=", " ", "0", "-", "\\", '"', "inf", "1e999", " d=:a,1:", text[at - 30 : at]])
        try:
            reader(written(tmp_path, text[:at] + scrap + text[at + chance.choice([0, 1, 9, 999]) :]))
        except TonemodelError:
            refused += 1
    assert 0 < refused < 300
