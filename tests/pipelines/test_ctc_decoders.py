"""The files for other CTC decoders, and the manual's examples and the two scripts on planted posteriors."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from tonemodel.formats.arpa import write_arpa
from tonemodel.formats.kaldi import ark_writer
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.ctc.labels import UNITS, unit_labels
from tonemodel.pipelines.ctc_decoders import decoder_words, write_decoder_files
from tonemodel.pipelines.output import Output

SCRIPTS = Path(__file__).parents[2] / "scripts/examples"
LEXICON = """<unk> spn
一点儿 0.85 yi4 dianr3
一点儿 0.15 yi4 dianr2
买 mai3
卖 mai4
妈妈 ma1 ma1
他 ta1
她 ta1
"""


def lines(path):
    return path.read_text(encoding="utf-8").splitlines()


def export(folder, units="tonal_syllables", lexicon=LEXICON):
    if lexicon:
        (folder / "words").write_text(lexicon, encoding="utf-8")
    out = Output(folder, "export", overwrite=False, inputs=set())
    write_decoder_files(out, units, decoder_words(lexicon and str(folder / "words"), MANDARIN), MANDARIN)
    out.commit()


def planted(rows):
    """Log posteriors that give nearly all of each row to its label. `-` is the blank."""
    labels = np.array(["-", *unit_labels(MANDARIN)[1:]])
    return np.where(np.array(rows.split())[:, None] == labels, -0.01, -14).astype(np.float32)


@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ("tonal_syllables", ["一点儿 0.85 yi4 dian3", "一点儿 0.15 yi4 dian2"]),
        ("base_syllables", ["一点儿 1 yi dian", "买 1 mai"]),
        ("tones", ["一点儿 0.85 tone4 tone3", "一点儿 0.15 tone4 tone2"]),
        ("initials", ["一点儿 1 # d", "买 1 m"]),
        ("finals", ["一点儿 0.85 i4 ian3", "一点儿 0.15 i4 ian2"]),
    ],
)
def test_words_are_spelt_in_the_units_without_erhua(tmp_path, units, expected):
    export(tmp_path, units)
    assert lines(tmp_path / "lexiconp.txt")[:2] == expected
    plain = [[word, *tokens] for word, _, *tokens in map(str.split, expected)]
    assert [line.split() for line in lines(tmp_path / "lexicon.txt")[:2]] == plain


@pytest.mark.parametrize("units", UNITS)
def test_the_default_lexicon_uses_only_tokens(tmp_path, units):
    export(tmp_path, units, None)
    columns = dict(map(str.split, lines(tmp_path / "tokens.txt")))
    assert (columns["<blank>"], list(columns.values())) == ("0", list(map(str, range(len(columns)))))
    assert {line.split()[1] for line in lines(tmp_path / "lexicon.txt")} <= columns.keys()


@pytest.mark.parametrize("kind", [np.exp, np.copy])
def test_flashlight_chooses_words_by_their_tones_and_homophones_by_the_language_model(tmp_path, capsys, kind):
    pytest.importorskip("flashlight.lib.text.decoder.kenlm")
    export(tmp_path, lexicon=LEXICON + "".join(f"{word} ta1\n" for word in "它塌踏趿铊溻"))
    unigrams = {(word,): (-2.0, 0.0) for word in ["<s>", "</s>", "一点儿", "买", "卖", "妈妈", "他", "她"]}
    write_arpa(tmp_path / "lm.arpa", [unigrams, {("她", "买"): (-0.5, 0.0), ("他", "卖"): (-0.5, 0.0)}])
    rows = {"a": "- ta1 ta1 ta1 - mai3 - yi4 - dian3", "b": "ta1 - mai4 - - ma1 - ma1 ma1 -", "c": "- -"}
    np.savez(tmp_path / "posteriors.npz", **{key: kind(planted(own)) for key, own in rows.items()})
    runpy.run_path(str(SCRIPTS / "flashlight_decode.py"))["main"]([str(tmp_path), str(tmp_path / "lm.arpa")])
    assert capsys.readouterr().out.splitlines() == ["a 她 买 一点儿", "b 他 卖 妈妈", "c"]


@pytest.mark.parametrize(("lexicon", "expected"), [(None, "ma1 ma1 mai3"), (LEXICON, "妈妈 买")])
def test_kaldi_merges_repeated_rows_unless_a_blank_parts_them(tmp_path, lexicon, expected):
    export(tmp_path, lexicon=lexicon)
    (tmp_path / "labels.txt").write_text("\n".join(unit_labels(MANDARIN)), encoding="utf-8")
    with ark_writer(tmp_path, "posteriors") as put:
        put("a", planted("- ma1 ma1 - ma1 - - mai3 mai3 mai2"))
        put("b", np.exp(planted("- -")))
    decode = runpy.run_path(str(SCRIPTS / "kaldi_decode.py"))["decode"]
    assert dict(decode(tmp_path, None, 30.0)) == {"a": expected.split(), "b": []}


@pytest.mark.parametrize(
    ("peer", "expected"),
    [
        ("pyctcdecode", ["a ta1 mai3 yi4 dian3", "b ta1 mai4 ma1 ma1", "c"]),
        ("torchaudio.models.decoder", ["a 她 买 一点儿", "b 他 卖 妈妈", "c"]),
    ],
)
def test_the_manuals_lines_decode_an_export_as_it_is(tmp_path, monkeypatch, capfd, peer, expected):
    pytest.importorskip(peer)
    monkeypatch.chdir(tmp_path)
    Path("ctc").mkdir(), Path("lm").mkdir()
    export(Path("ctc"), lexicon=LEXICON + "".join(f"{word} ta1\n" for word in "它塌踏趿铊溻"))
    unigrams = {(word,): (-2.0, 0.0) for word in ["<s>", "</s>", "一点儿", "买", "卖", "妈妈", "他", "她"]}
    write_arpa(Path("lm/bigram.arpa"), [unigrams, {("她", "买"): (-0.5, 0.0), ("他", "卖"): (-0.5, 0.0)}])
    # Words end with a repeated row, with no blank before the next word, and in the last row.
    rows = {"a": "- ta1 ta1 ta1 - mai3 yi4 - dian3", "b": "ta1 - mai4 mai4 - ma1 - ma1 ma1 -", "c": "- -"}
    np.savez("ctc/posteriors.npz", **{key: planted(own) for key, own in rows.items()})
    manual = (SCRIPTS.parents[1] / "docs/export.md").read_text(encoding="utf-8")
    (code,) = (code for code in re.findall(r"(?s)```python\n(.*?)```", manual) if f"from {peer} import" in code)
    exec(code, {})
    printed = capfd.readouterr()
    assert [line.strip() for line in printed.out.splitlines()] == expected and "limit" not in printed.err
