"""Whatever happens to a file, reading it gives records or our own error."""

import gzip
import io
import json
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.kaldi import read_keyed_lines
from tonemodel.formats.lexicon import read_dictionary, read_word_list
from tonemodel.languages.mandarin.pronunciation import Pronouncer


def encoded(container):
    buffer = io.BytesIO()
    soundfile.write(buffer, 0.1 * np.sin(np.arange(400)), 8000, format=container)
    return buffer.getvalue()


def corpus(layout):
    return lambda path: [(u.id + u.speaker).encode() for u in read_corpus(layout, Skipped(), path.parent)]


def alignment(path):
    attach_alignments([Utterance("a", AudioSource(path), "s", "妈")], path, Skipped(), Pronouncer())


GRID = '"ooTextFile" "TextGrid"\n0 1 <exists> 2\n"IntervalTier" "{}" 0 1 1\n0 1 "妈"\n"IntervalTier" "{}" 0 1 2\n'
GRID += '0 0.5 "m"\n0.5 1 "a˥"\n'
CUT = {
    "id": "c",
    "start": 0,
    "supervisions": [{"id": "s", "start": 0, "duration": 1, "channel": 0, "text": "妈"}],
    "recording": {"id": "r", "duration": 2, "sources": [{"type": "file", "channels": [0], "source": "a.wav"}]},
}
CASES = {
    "utterances.csv": ('audio,text,start,end,split\na.wav,"你好",0,1,test\na,再见,1,2,train\n', corpus("table")),
    "train.tsv": ("client_id\tpath\tsentence\ns\ta.mp3\t你好\n", corpus("commonvoice")),
    "segments": ("u1 a 0 1.5\nu2 a 1.5 -1 0\n", corpus("kaldi")),
    "wav.scp": ("a a.wav\nb cat a.wav |\n", corpus("kaldi")),
    "cuts.jsonl": (json.dumps(CUT), corpus("lhotse")),
    "content.txt": ("a.wav\t你 ni2 好 hao3\n", corpus("aishell3")),
    "a.wav.trn": ("../data/a.wav.trn\n", corpus("thchs30")),
    "a.lab": (gzip.compress("你好".encode(), mtime=0), corpus("folder")),
    "a.textgrid": (GRID.format("anna", "bo"), corpus("folder")),
    "a.TextGrid": (GRID.format("words", "phones"), alignment),
    "a.ctm": ("a 1 0.10 0.20 ma1\na 1 0.30 0.20 sil 0.9\n", alignment),
    "a.mlf": ('#!MLF!#\n"*/a.rec"\n0 100 m -1.0 \\302\\350\n100 900 a1 -2.0\n.\n', alignment),
    "words.txt": ("银行 yin2 hang2\n", read_dictionary),
    "counts.txt": ("银行 1,200 n\n今天天气很好 3\n".encode("gbk"), read_word_list),
    "text": ("a 你好 世界\nb 我們明天再見\n".encode("big5"), read_keyed_lines),
    "a.txt": ("0.5\t1.25\t你好\n1.25\t2\tsil\n".encode("utf-16"), corpus("folder")),
    "b.wav": (encoded("WAV"), lambda path: read_audio(AudioSource(path))),
    "b.flac": (encoded("FLAC"), lambda path: read_audio(AudioSource(path))),
}
INSERTS = st.binary(max_size=4) | st.sampled_from([b'"', b"\n", b"\t", b" ", b"-", b",", b"e999", b"9" * 30, b"null"])
EDITS = st.lists(st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 2, 4, 999]), INSERTS), min_size=1, max_size=3)


@pytest.mark.parametrize("name", CASES)
def test_damage_never_gives_a_traceback(tmp_path, name):
    content, read = CASES[name]
    for folder in ("clips", "wav", "."):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "a.wav").touch()
    (tmp_path / "wav.scp").write_text("a a.wav\n")

    @settings(max_examples=40, derandomize=True, database=None, deadline=None)
    @given(EDITS)
    def damage(edits):
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for place, removed, inserted in edits:
            start = place % (len(data) + 1)
            data[start : start + removed] = inserted
        (tmp_path / name).write_bytes(data)
        with suppress(TonemodelError):
            read(tmp_path / name)

    damage()
