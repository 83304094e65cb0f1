"""A model's files in Hugging Face's cache. The network is used only for files that are not there."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from huggingface_hub import constants, errors, get_hf_file_metadata, hf_hub_download, hf_hub_url, try_to_load_from_cache

from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import FeatureError
from tonemodel.progress import note

_WEIGHTS = ("model.safetensors", "model.safetensors.index.json", "pytorch_model.bin", "pytorch_model.bin.index.json")
"""In transformers' order of preference."""

_SMALL_FILES = (
    "README.md generation_config.json added_tokens.json special_tokens_map.json normalizer.json merges.txt "
    "tokenizer_config.json processor_config.json preprocessor_config.json tokenizer.json vocab.json"
).split()
"""Those that callers ask for come last, so that an interrupted download is not taken for a whole one."""

_ANSWER_SECONDS = 10
_MIRROR = "set HF_ENDPOINT to a mirror and HF_HUB_DISABLE_XET=1"


def hub_checkpoint(address: str) -> Path:
    """The `model.ckpt` of `hf://ORG/NAME@REVISION`. A branch may have moved, so the Hub is asked if it can be."""
    if not (match := re.fullmatch(r"hf://?(\w[\w.-]*/\w[\w.-]*)/?(?:@(\w[\w./-]*))?", address)) or ".." in address:
        raise TonemodelError(f"'{address}' is not of the form hf://ORG/NAME or hf://ORG/NAME@REVISION.")
    model, revision = match.groups()
    cached = try_to_load_from_cache(model, "model.ckpt", revision=revision)
    if isinstance(cached, str) and Path(cached).parent.name == revision:
        return Path(cached)
    try:
        with _online(model, revision, "model.ckpt"):
            return Path(hf_hub_download(model, "model.ckpt", revision=revision))
    except FeatureError as error:
        status = getattr(getattr(error.__cause__, "response", None), "status_code", 500)
        if not isinstance(cached, str) or status < 429:
            raise
        note(f"{constants.ENDPOINT} cannot be reached, so the cached copy of {address} is used.")
        return Path(cached)


def with_config(model: str, revision: str | None) -> Path:
    """The folder of this version, which is named after its commit. Without `revision`, a cached one comes first."""
    if isinstance(path := try_to_load_from_cache(model, "config.json", revision=revision), str):
        return Path(path).parent
    if not revision:  # a download by commit, as for a checkpoint, leaves no record of the main branch
        root = Path(constants.HF_HUB_CACHE, f"models--{model.replace('/', '--')}")
        others = {ref.read_text(encoding="utf-8") for ref in root.glob("refs/**/*") if ref.is_file()}
        configs = [one for one in root.glob("snapshots/*/config.json") if one.parent.name not in others]
        if configs := [one for one in configs if one.exists()]:
            return max(configs, key=lambda one: one.lstat().st_mtime).parent
    with _online(model, revision):
        return Path(hf_hub_download(model, "config.json", revision=revision)).parent


def with_weights(model: str, commit: str) -> Path:
    """The version's folder, with the weights in one format."""
    folder = with_config(model, commit)
    stored = [name for name in _WEIGHTS if (folder / name).exists()]
    if stored and all((folder / shard).exists() for shard in _shards(folder / stored[0])):
        return folder
    with _online(model, commit):
        note(f"Downloading {model} from Hugging Face. This happens once. If it stalls, {_MIRROR}.")
        for name in _WEIGHTS:
            if weights := _if_present(model, commit, name):
                for shard in _shards(weights):
                    hf_hub_download(model, shard, revision=commit)
                break
    return folder


def with_one_of(model: str, commit: str, names: Sequence[str]) -> Path:
    """The version's folder. If it has none of these files, all but the weights are downloaded."""
    folder = with_config(model, commit)
    if not any((folder / name).exists() for name in names):
        with _online(model, commit):
            for name in _SMALL_FILES:
                _if_present(model, commit, name)
    return folder


def _if_present(model: str, commit: str, name: str) -> Path | None:
    """Download a file that the model may lack."""
    try:
        return Path(hf_hub_download(model, name, revision=commit))
    except OSError as error:
        if _is_absent(error):
            return None
        raise


def _is_absent(error: Exception) -> bool:
    """A mirror may answer 404 without the Hub's error code, which huggingface_hub reports as a lost connection."""
    answers = (one for one in (error, error.__cause__) if isinstance(one, errors.HfHubHTTPError))
    return any(one.response.status_code == 404 for one in answers)


def _shards(weights: Path) -> list[str]:
    return sorted(set(json.loads(weights.read_bytes())["weight_map"].values())) if weights.suffix == ".json" else []


@contextmanager
def _online(model: str, revision: str | None, file: str = "config.json") -> Iterator[None]:
    """Ask the Hub once before the block, whose downloads would retry for minutes, and say what to do on a failure."""
    try:
        get_hf_file_metadata(hf_hub_url(model, file, revision=revision), timeout=_ANSWER_SECONDS)
        yield
    except Exception as error:
        if isinstance(error, errors.GatedRepoError):
            advice = f"it is gated. Ask for access at https://huggingface.co/{model}, and then run: hf auth login"
        elif isinstance(error, errors.RevisionNotFoundError):
            advice = f"{constants.ENDPOINT} has no revision {revision} of it."
        elif file != "config.json" and (isinstance(error, errors.RepositoryNotFoundError) or _is_absent(error)):
            advice = f"{constants.ENDPOINT} has no such model with a {file}. For a private one, run: hf auth login"
        elif isinstance(error, errors.RepositoryNotFoundError) or _is_absent(error):
            advice = (
                f"{constants.ENDPOINT} has no such model, and it is no folder. Check the name, as in "
                "openai/whisper-small. For a private model, run: hf auth login"
            )
        else:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:160]
            advice = (
                f"it is not in the Hugging Face cache, and the download from {constants.ENDPOINT} failed ({cause}). "
                f"If the network is blocked, {_MIRROR}. Or run 'hf download {model} --revision {revision or 'main'}' "
                "on another machine, and copy its ~/.cache/huggingface."
            )
        raise FeatureError(f"cannot load the pretrained model {model}: {advice}") from error
