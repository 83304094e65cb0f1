import csv
from collections import Counter
from pathlib import Path

import pytest
import torch
from runs import weights

from tonemodel import load
from tonemodel.corpus.demo import demo_corpus


def test_wrong_labels_are_removed_and_listed(cli, feature_cache):
    lines, wrong = [], set()
    for u in demo_corpus(feature_cache):
        for s in u.syllables:
            spoil = u.split == "train" and len(lines) % 25 == 0
            lines.append(f"{u.id} 1 {s.start} {s.end - s.start} {s.base}{s.tone % 4 + 1 if spoil else s.tone}")
            wrong |= {(u.id, f"{s.start:.3f}")} if spoil else set()
    Path("labels.ctm").write_text("\n".join(lines))
    words = ["model=sptm", "trainer.max_epochs=0", "data.alignments=labels.ctm"]
    cli("train", *words, "varieties.rounds=-1", "varieties.matrix=true", "out=run")

    with Path("run/varieties.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    listed, removed = [(row["utterance"], row["start"]) for row in rows], Counter(int(row["round"]) for row in rows)
    *earlier, last = (removed[number + 1] for number in range(len(list(Path("run/rounds").iterdir()))))
    total = sum(len(u.syllables) for u in demo_corpus(feature_cache) if u.split == "train")
    assert min(earlier) >= 0.005 * total > last
    assert len(wrong & set(listed)) > 0.9 * len(wrong)
    assert len(wrong & set(listed[: len(wrong)])) > 0.7 * len(wrong)

    matrix = load("run").model.variety_matrix
    torch.testing.assert_close(matrix.sum(-1), torch.ones(6, 5))
    assert matrix[5, :4].argmax(-1).tolist() == [0, 1, 2, 3]

    first = weights("run/model.ckpt")
    cli("train", "resume=run")
    torch.testing.assert_close(weights("run/model.ckpt"), first, rtol=0, atol=0)


def test_a_number_of_rounds_ends_the_removal_before_it_converges(cli):
    cli("train", "experiment=sptm_contour", "model.order=0", "data.utterances=40", "varieties.rounds=1", "out=run")
    assert len(Path("run/varieties.tsv").read_text().splitlines()) > 10
    assert [folder.name for folder in Path("run/rounds").iterdir()] == ["1"]


@pytest.mark.parametrize("model", ["tone_mlp", "hmm"])
def test_other_kinds_refuse_them(cli, model):
    assert "for syllable scorers" in cli("train", f"model={model}", "varieties.rounds=1", fails=True).err
