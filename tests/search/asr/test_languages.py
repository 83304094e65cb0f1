"""Which Whispers `asr=` takes, and how it loads them."""

import json

import pytest
import torch
import transformers

from tonemodel.errors import TonemodelError
from tonemodel.search.asr.whisper import Whisper


def saved_whisper(folder, vocabulary=51865, settings=None, card=None):
    sizes = {f"{part}_{key}": 1 for part in ("encoder", "decoder") for key in ("layers", "attention_heads", "ffn_dim")}
    config = transformers.WhisperConfig(vocab_size=vocabulary, d_model=4, **sizes)
    transformers.WhisperForConditionalGeneration(config).save_pretrained(folder)
    (folder / "generation_config.json").write_text(json.dumps(settings or {}))
    if card:
        (folder / "README.md").write_text(f"---\n{card}\n---\n# A model\n")
    return str(folder)


@pytest.mark.parametrize(
    ("files", "sign"),
    [
        ({"vocabulary": 51864}, "config.json"),
        ({"settings": {"is_multilingual": False}}, "generation_config.json"),
        ({"vocabulary": 51866, "settings": {"is_multilingual": True, "language": "<|en|>"}}, "generation_config.json"),
        ({"settings": {"is_multilingual": True}, "card": "language:\n- en"}, "README.md"),
        ({"card": "language: en-US"}, "README.md"),
    ],
)
def test_a_whisper_whose_files_say_english_is_refused(tmp_path, files, sign):
    with pytest.raises(TonemodelError, match=f"only English: {sign}"):
        Whisper(saved_whisper(tmp_path / "chinese", **files))


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"settings": {"language": "chinese"}, "card": "license: mit"},
        {"settings": {"language": "<|en|>"}, "card": "language: [en, zh, no]"},
        {"card": "language: [unclosed"},
    ],
)
def test_the_name_does_not_matter(tmp_path, files):
    assert Whisper(saved_whisper(tmp_path / "distil-small.en", **files)).network


def test_loading_in_bfloat16_leaves_the_default_dtype_to_the_other_threads(tmp_path, monkeypatch):
    whisper, defaults = Whisper(saved_whisper(tmp_path)), {torch.float32}
    whisper.dtype = torch.bfloat16
    monkeypatch.setattr(torch, "set_default_dtype", defaults.add)
    assert {weight.dtype for weight in whisper.network.parameters()} == {torch.bfloat16}
    assert defaults == {torch.float32}
