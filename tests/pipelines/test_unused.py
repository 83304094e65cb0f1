"""No verb accepts a setting and ignores it in silence."""

from pathlib import Path

import pytest

CLIP = Path(__file__).parents[1] / "checkpoints/clip.flac"
DEMO = "data=demo data.utterances=3 data.speakers=3"


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("export CLIP checkpoint=toneme_mlp", "aligner=absent encoding=gbk overwrite=true"),
        (f"export {DEMO} checkpoint=toneme_mlp", "aligner=absent data.accent=taiwan data.alignments=words.txt"),
        (f"evaluate {DEMO} checkpoint=msptm", "aligner=absent data.dictionary=words.txt"),
        (f"features {DEMO}", "data.alignments=words.txt"),
        (f"lm {DEMO}", "data.telephone=1 vocabulary=5"),
        ("lm texts=words.txt", "cache=kept"),
        ("predict CLIP checkpoint=tone_stream", "aligner=absent dictionary=words.txt accent=taiwan"),
        ("decode CLIP checkpoint=tone_stream", "accent=taiwan"),
        ("export CLIP checkpoint=toneme_mlp aligner=null bigram=false", ""),
        ("export CLIP checkpoint=msptm text=马 aligner=tone_stream dictionary=words.txt encoding=gbk", ""),
    ],
)
def test_a_setting_without_effect_is_named(cli, command, unused):
    Path("words.txt").write_text("银行 yin2 hang2\n", encoding="utf-8")
    said = cli(*(CLIP if word == "CLIP" else word for word in command.split()), *unused.split()).err
    lists = [line.partition("are not used: ")[2].rstrip(".") for line in said.splitlines() if "are not used" in line]
    assert {key for keys in lists for key in keys.split(", ")} == {word.partition("=")[0] for word in unused.split()}


def test_a_graph_names_the_settings_for_data(cli):
    said = cli("export", "checkpoint=msptm", "format=onnx", "cache=kept", "data.split=dev", fails=True).err
    assert "are not used: cache, data.split." in said
