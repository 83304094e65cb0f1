"""A Whisper model that transcribes clips of up to 30 s into lists of hypotheses."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import require
from tonemodel.features.extractors.pretrained.extractor import has_bfloat16
from tonemodel.features.extractors.pretrained.hub import PREPROCESSOR, TOKENIZER, find_snapshot
from tonemodel.search.asr.beam import ALTERNATIVES, SpecialTokens, TokenPath, beam_search
from tonemodel.search.asr.languages import english_only
from tonemodel.search.asr.network import DecoderState

MAX_SECONDS = 30
BEAM = 5
PROMPT = "以下是普通话的句子。"
"""Given as the preceding text, it makes Whisper write simplified script and punctuation."""

_VERSION = 1  # increase it when the search changes, to invalidate the cached hypotheses
_TOKENS_PER_SECOND, _SPARE_TOKENS = 12, 12  # fast speech has 7 syllables a second, and a rare hanzi takes 2 or 3 tokens
_FEWEST_TOKENS = 1000  # without its files, a tokenizer has only some special tokens
_BATCH_BYTES, _BATCH_CLIPS = 1 << 30, 16  # the limits of the attention keys and values, and of the clips, in a batch


class Proposal(NamedTuple):
    """One of Whisper's hypotheses, in N tokens. A token is a part of the UTF-8 text; the end token is empty."""

    tokens: np.ndarray  # (N, ALTERNATIVES) bytes: the likeliest tokens at each step
    scores: np.ndarray  # (N, ALTERNATIVES) their log probabilities
    chosen: np.ndarray  # (N,) the column of the hypothesis's own token

    @property
    def own_tokens(self) -> list[bytes]:
        return self.tokens[np.arange(len(self.chosen)), self.chosen].tolist()

    @property
    def own_scores(self) -> np.ndarray:
        return self.scores[np.arange(len(self.chosen)), self.chosen]


class Whisper:
    """A Whisper model, by name or folder. Its weights are loaded on first use."""

    def __init__(self, model: str, beam: int = BEAM, prompt: str = PROMPT, device: str = "cpu") -> None:
        require(1 <= beam < ALTERNATIVES, f"asr_beam must lie between 1 and {ALTERNATIVES - 1}.")
        self.snapshot, self.beam, self.prompt, self.device = find_snapshot(model), beam, prompt, device
        kind = self.snapshot.config.get("model_type")
        require(kind == "whisper", f"asr={model} is a {kind} model. Give a Whisper, such as openai/whisper-small.")
        sign = english_only(self.snapshot.config, self.snapshot.folder(TOKENIZER))
        require(
            not sign, f"asr={model} knows only English: {sign}. Give a multilingual one, as openai/whisper-small is."
        )
        self.dtype = torch.bfloat16 if has_bfloat16(torch.device(device).type) else torch.float32

    @property
    def cache_key(self) -> list[Any]:
        return [_VERSION, self.snapshot.revision, self.beam, self.prompt]

    @property
    def batch_size(self) -> int:
        """How many clips to transcribe at once."""
        config = self.snapshot.config
        size = 2 * config["decoder_layers"] * config["max_source_positions"] * config["d_model"] * self.dtype.itemsize
        return max(1, min(_BATCH_CLIPS, _BATCH_BYTES // size))

    @torch.inference_mode()
    def transcribe(self, clips: Sequence[np.ndarray]) -> list[list[Proposal]]:
        """The hypotheses of each clip of 16 kHz samples. Whisper's own choice comes first."""
        room = self.network.config.max_target_positions - len(self.tokens.prompt)
        limits = [min(_SPARE_TOKENS + _TOKENS_PER_SECOND * len(clip) // SAMPLE_RATE, room) for clip in clips]
        state = DecoderState(self.network, [self.encode(clip) for clip in clips])
        found = beam_search(state, self.tokens, limits, self.beam, self.device)
        return [[self._proposal(path) for path in paths] for paths in found]

    def encode(self, clip: np.ndarray) -> torch.Tensor:
        """The encoder's states of the clip, padded to 30 s as in Whisper's training."""
        mel = self._preprocessor(clip, sampling_rate=SAMPLE_RATE, return_tensors="pt").input_features
        return self.network.model.encoder(mel.to(self.device, self.dtype)).last_hidden_state[0]

    @cached_property
    def network(self) -> Any:
        from transformers import WhisperForConditionalGeneration

        with torch.random.fork_rng([]):
            model, missing = self.snapshot.load_network(WhisperForConditionalGeneration)
        require(not missing, f"asr={self.snapshot.model} is incomplete: it has no weights for {''.join(missing[:1])}.")
        return model.to(self.device, self.dtype)

    @cached_property
    def tokens(self) -> SpecialTokens:
        numbers, settings = self._tokenizer.get_vocab(), self.network.generation_config
        names = "<|startofprev|>", "<|startoftranscript|>", "<|zh|>", "<|transcribe|>", "<|notimestamps|>"
        require(
            len(numbers) > _FEWEST_TOKENS and all(name in numbers for name in names),
            f"asr={self.snapshot.model} has no tokenizer. Save the model's WhisperProcessor in the same folder.",
        )
        previous, *start = (numbers[name] for name in names)
        text = self._tokenizer.encode(self.prompt, add_special_tokens=False, split_special_tokens=True)
        longest = self.network.config.max_target_positions // 4
        require(len(text) <= longest, f"asr_prompt has {len(text)} tokens, and at most {longest} fit. Shorten it.")
        end = numbers["<|endoftext|>"]
        suppressed = [*(settings.suppress_tokens or ()), *range(end + 1, self.network.config.vocab_size)]
        prompt = [previous, *text, *start] if text else start
        return SpecialTokens(prompt, end, suppressed, settings.begin_suppress_tokens or ())

    @cached_property
    def _tokenizer(self) -> Any:
        from transformers import AutoTokenizer

        return self.snapshot.load(AutoTokenizer, TOKENIZER)

    @cached_property
    def _preprocessor(self) -> Any:
        from transformers import AutoFeatureExtractor

        return self.snapshot.load(AutoFeatureExtractor, PREPROCESSOR)

    @cached_property
    def _spellings(self) -> np.ndarray:
        """The bytes of each token. The vocabulary writes a byte that is not printable as a letter from U+0100 on."""
        printable = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
        table = dict(enumerate(sorted(set(range(256)).difference(printable)), 0x100))
        names = self._tokenizer.convert_ids_to_tokens(list(range(self.tokens.end)))
        special = [b""] * (self.network.config.vocab_size - len(names))
        return np.array([name.translate(table).encode("latin-1") for name in names] + special, object)

    def _proposal(self, path: TokenPath) -> Proposal:
        tokens, scores, chosen = map(np.array, zip(*path.steps, strict=True))
        return Proposal(self._spellings[tokens].astype(bytes), scores, chosen)
