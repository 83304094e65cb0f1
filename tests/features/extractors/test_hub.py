"""Downloads, against a stand-in for the Hugging Face Hub on the loopback address."""

import hashlib
import io
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import torch
import transformers
from encoders import tiny_encoder
from huggingface_hub import constants, hf_hub_download
from safetensors.torch import load_file

import tonemodel
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.inference.checkpoint import shipped_checkpoints
from tonemodel.search.asr.whisper import Whisper

COMMIT = "1234567890" * 4
SAMPLES = np.random.default_rng(0).normal(0, 0.1, 3200).astype(np.float32)


class Hub(BaseHTTPRequestHandler):
    """Serves the server's `folder` as every model. Its `fault` is a status with an error code, "reset" or "silence"."""

    def do_HEAD(self):
        self.server.requests.append(self.path)
        if self.server.fault == "silence":
            self.server.ended.wait()
        if isinstance(self.server.fault, str):
            return b""
        file = self.server.folder / self.path.rpartition("/")[2]
        status, code = self.server.fault or ((200, None) if file.is_file() else (404, self.server.absent))
        body = file.read_bytes() if status == 200 else b""
        self.send_response(status)
        headers = {"X-Repo-Commit": COMMIT, "ETag": hashlib.sha1(body).hexdigest(), "Content-Length": len(body)}
        for name, value in (headers | ({"X-Error-Code": code} if code else {})).items():
            self.send_header(name, str(value))
        self.end_headers()
        return body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.folder, server.requests, server.fault = tiny_encoder(tmp_path / "served"), [], None
        server.absent = "EntryNotFound"
        server.ended, address = threading.Event(), f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(
            constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}"
        )
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)  # which makes a request of its own
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.ended.set()
        server.shutdown()


def states(model="lab/encoder", revision=None):
    return Pretrained(str(model), revision, precision="float32").extract(SAMPLES)


@pytest.mark.parametrize("fault", ["reset", "silence", (503, None), (403, None)])
def test_a_blocked_network_is_asked_once_and_the_advice_is_whole(hub, fault, monkeypatch):
    monkeypatch.setattr("tonemodel.features.extractors.pretrained.download._ANSWER_SECONDS", 1)
    hub.fault = fault
    with pytest.raises(TonemodelError, match=f"HF_ENDPOINT .*HF_HUB_DISABLE_XET=1.* lab/encoder --revision {COMMIT}"):
        states(revision=COMMIT)
    assert len(hub.requests) == 1


def test_the_advice_also_comes_when_only_the_config_is_cached(hub):
    extractor = Pretrained("lab/half")
    hub.fault, hub.requests = "reset", []
    with pytest.raises(TonemodelError, match=f"HF_HUB_DISABLE_XET=1.* --revision {COMMIT}"):
        extractor.extract(SAMPLES)
    assert len(hub.requests) == 1


@pytest.mark.parametrize(
    ("fault", "advice"),
    [
        ((401, "GatedRepo"), "it is gated.* hf auth login"),
        ((403, "GatedRepo"), "it is gated"),
        ((401, "RepoNotFound"), "no such model.* Check the name"),
        ((404, None), "no such model"),
        ((404, "RevisionNotFound"), "no revision v9"),
    ],
)
def test_a_refusal_is_called_by_its_name(hub, fault, advice):
    hub.fault = fault
    with pytest.raises(TonemodelError, match=f"lab/refused: .*{advice}"):
        states("lab/refused", "v9")


@pytest.mark.parametrize("weights", ["safetensors", "bin", "shards"])
@pytest.mark.parametrize("first", [None, COMMIT])
def test_a_cached_model_needs_no_network_and_no_thread(hub, weights, first, monkeypatch):
    expected, file = states(hub.folder), hub.folder / "model.safetensors"
    if weights == "bin":
        torch.save(load_file(file), hub.folder / "pytorch_model.bin")
    elif weights == "shards":
        transformers.AutoModel.from_pretrained(hub.folder).save_pretrained(hub.folder, max_shard_size="20KB")
    if weights != "safetensors":
        file.unlink(missing_ok=True)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread.name), start(thread)))

    np.testing.assert_array_equal(states(revision=first), expected)
    shutil.rmtree(f"{constants.HF_HUB_CACHE}/models--lab--encoder/.no_exist")  # `hf download` leaves none
    hub.requests.clear()
    for revision in None, COMMIT:
        np.testing.assert_array_equal(states(revision=revision), expected)
    assert not hub.requests and not [name for name in started if "conversion" in name]


def test_a_model_that_another_program_has_cached_is_not_looked_up(hub):
    for file in hub.folder.iterdir():
        hf_hub_download("lab/earlier", file.name)
    hub.requests.clear()
    assert Pretrained("lab/earlier").settings["revision"] == COMMIT and not hub.requests


def test_a_mirror_need_not_say_why_a_file_is_absent(hub):
    hub.absent, file = None, hub.folder / "model.safetensors"
    torch.save(load_file(file), hub.folder / "pytorch_model.bin")
    file.unlink()
    np.testing.assert_array_equal(states("lab/mirrored"), states(hub.folder))


def test_a_download_shows_its_progress_on_a_terminal(hub, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    states("lab/shown")
    assert "model.safetensors: 100%" in sys.stderr.getvalue()


def test_damaged_weights_in_the_cache_are_not_blamed_on_the_network(hub):
    (hub.folder / "model.safetensors").write_bytes(b"<html>")
    with pytest.raises(TonemodelError, match=f"{COMMIT}: its files are damaged"):
        states("lab/damaged")


def test_an_english_whisper_is_refused_before_its_weights_are_downloaded(hub):
    transformers.WhisperConfig(vocab_size=51866).save_pretrained(hub.folder)
    (hub.folder / "README.md").write_text("---\nlanguage:\n- en\n---\n")
    with pytest.raises(TonemodelError, match="only English"):
        Whisper("lab/large")
    assert not [path for path in hub.requests if "safetensors" in path]


def test_a_checkpoint_loads_from_the_hub_and_follows_its_branch(hub, cli, demo_run, monkeypatch):
    shutil.copy(demo_run / "model.ckpt", hub.folder)
    first = tonemodel.load(demo_run).checkpoint.fingerprint()
    assert tonemodel.load("hf://lab/tones").checkpoint.fingerprint() == first
    assert "no change" in cli("evaluate", "checkpoint=hf://lab/tones@v1", f"baseline={demo_run}", "data.split=test").out
    assert "/lab/tones/resolve/v1/model.ckpt" in hub.requests

    shutil.copy(shipped_checkpoints()["msptm"], hub.folder / "model.ckpt")
    old, second = COMMIT, tonemodel.load("msptm").checkpoint.fingerprint()
    monkeypatch.setitem(globals(), "COMMIT", "a" * 40)
    assert tonemodel.load("hf://lab/tones").checkpoint.fingerprint() == second
    hub.fault = "reset"
    assert tonemodel.load("hf://lab/tones").checkpoint.fingerprint() == second
    hub.requests.clear()
    assert tonemodel.load(f"hf://lab/tones@{old}").checkpoint.fingerprint() == first
    assert not hub.requests


def test_a_checkpoint_from_the_hub_runs_no_code(hub, demo_run):
    contents = torch.load(demo_run / "model.ckpt", weights_only=True)
    torch.save(contents | {"more": threading.Event}, hub.folder / "model.ckpt")
    with pytest.raises(TonemodelError, match="pickled code"):
        tonemodel.load("hf://lab/pickled")
    contents["tonemodel"]["model"] = {"_target_": "mine.Model"}
    torch.save(contents, hub.folder / "model.ckpt")
    with pytest.raises(TonemodelError, match="allow_code=true"):
        tonemodel.load("hf://lab/custom")


@pytest.mark.parametrize(
    ("address", "fault", "message"),
    [
        ("hf://lab/tones", None, r"no such model with a model\.ckpt"),
        ("hf://lab/tones@v9", (404, "RevisionNotFound"), "no revision v9"),
        ("hf://lab/tones", "reset", "HF_ENDPOINT"),
        ("hf://tones", None, "not of the form"),
        ("hf://lab/tones@a/../../b", None, "not of the form"),
    ],
)
def test_a_checkpoint_that_the_hub_lacks(hub, address, fault, message):
    hub.fault = fault
    with pytest.raises(TonemodelError, match=message):
        tonemodel.load(address)
