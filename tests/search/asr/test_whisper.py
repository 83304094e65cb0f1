"""The beam search, against transformers' own forward pass and against a table of probabilities."""

import numpy as np
import pytest
import torch
import transformers
from huggingface_hub import hf_hub_download

from tonemodel.formats.audio import AudioSource
from tonemodel.search.asr.beam import SpecialTokens, beam_search
from tonemodel.search.asr.cache import ProposalCache
from tonemodel.search.asr.network import DecoderState
from tonemodel.search.asr.whisper import Whisper


@torch.no_grad()
def test_batched_beams_have_the_log_probabilities_that_transformers_gives():
    torch.manual_seed(0)
    sizes = {f"{part}_{key}": 2 for part in ("encoder", "decoder") for key in ("layers", "attention_heads")}
    config = transformers.WhisperConfig(vocab_size=9, d_model=16, pad_token_id=0, init_std=0.3, **sizes)
    model, encoded = transformers.WhisperForConditionalGeneration(config).eval(), torch.randn(3, 7, 16)
    found = beam_search(DecoderState(model, list(encoded)), SpecialTokens([1, 2], 0, [], []), [2, 6, 4], 3, "cpu")
    for states, paths, limit in zip(encoded, found, [2, 6, 4], strict=True):
        texts = [[int(step.tokens[step.chosen]) for step in path.steps] for path in paths]
        assert len(set(map(tuple, texts))) == 3
        for path, tokens in zip(paths, texts, strict=True):
            assert tokens[-1] == 0 or len(tokens) == limit
            logits = model(encoder_outputs=(states[None],), decoder_input_ids=torch.tensor([[1, 2, *tokens]])).logits
            expected = logits[0, 1:-1].log_softmax(1)[range(len(tokens)), tokens].sum()
            assert path.score == pytest.approx(expected.item(), abs=1e-3)


class Bigrams:
    """Token 0 ends, and 4 starts. The greedy first token, 1, has only poor continuations."""

    table = torch.tensor(
        [[1, 1, 1, 1, 1], [30, 25, 25, 20, 0], [95, 2, 2, 1, 0], [1, 1, 1, 1, 0], [90, 50, 40, 99, 0]]
    ).log()

    def step(self, tokens):
        return self.table[tokens[:, -1]]

    def keep(self, clips, rows):
        pass


@pytest.mark.parametrize(("width", "expected"), [(1, [1, 0]), (2, [2, 0])])
def test_a_wider_beam_finds_what_greedy_search_misses_and_suppressed_tokens_never_come(width, expected):
    (paths,) = beam_search(Bigrams(), SpecialTokens([4], 0, [3], [0]), [9], width, "cpu")
    assert [step.tokens[step.chosen] for step in paths[0].steps] == expected


def test_proposals_spell_the_tokenizers_text_and_come_back_from_the_cache(tmp_path):
    whisper = Whisper("openai/whisper-tiny", beam=2)
    tokenizer = transformers.AutoTokenizer.from_pretrained("openai/whisper-tiny")
    numbers = tokenizer.encode("饕餮 ok,鲷", add_special_tokens=False)
    assert b"".join(whisper._spellings[numbers]).decode() == "饕餮 ok,鲷"

    (proposals,) = whisper.transcribe([np.zeros(1600, np.float32)])
    cache, source = ProposalCache(tmp_path, whisper), AudioSource(tmp_path / "a.wav")
    cache.put(source, None, proposals)
    np.testing.assert_equal(cache.get(source, None), proposals)
    assert cache.get(source, (0, 8)) is None
    assert ProposalCache(tmp_path, Whisper("openai/whisper-tiny", beam=3)).get(source, None) is None
    next(tmp_path.rglob("*.npz")).write_bytes(b"PK")
    assert cache.get(source, None) is None


def test_the_tokenizer_is_downloaded_on_first_use(tmp_path, monkeypatch):
    whisper = Whisper("openai/whisper-tiny")
    assert whisper.network
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    hf_hub_download("openai/whisper-tiny", "config.json", revision=whisper.snapshot.revision)
    assert whisper.tokens.end == 50257 and list(tmp_path.rglob("tokenizer_config.json"))
