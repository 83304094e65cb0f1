"""Check that this install gives the same results as an earlier release, on a tiny synthetic corpus.

    python scripts/check_release.py OLD_VENV/bin/python FOLDER

The earlier release runs every verb, and leaves some trainings interrupted. This install then runs the same commands,
with the earlier release's checkpoints, and resumes those trainings. Each install has its own cache and runs in one
process. Added files, keys, columns and optional arguments are allowed. Changed wording and config defaults are listed
as notes; any other difference is a fault, and makes the exit status 1. A second call reuses FOLDER/old.
"""

import argparse
import contextlib
import inspect
import io
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile
import torch
import yaml

TOLERANCE = 1e-3  # relative, or absolute for values below 1
DATA = "data.utterances=20"
GRADIENTS = "batch_size=1 checkpoint_seconds=0 trainer.max_epochs=2"


def swiftf0(*streams: str) -> str:
    """Name the pitch tracker, whose default may differ between releases."""
    return " ".join(f"features.{stream}.extractor=swiftf0" for stream in streams)


TRAININGS = {
    "msptm": f"model.kmeans_passes=1 model.leaves=10 model.min_leaf_syllables=8 {GRADIENTS} {swiftf0('pitch')}",
    "tone_encoder": f"model.width=16 model.hidden=16 model.dilations=[1,2] {GRADIENTS} "
    + swiftf0("log_pitch", "confidence", "register"),
    "tone_mlp": f"model.hidden=[16] model.delays=[4] {GRADIENTS} {swiftf0('pitch', 'voicing')}",
    "hmm": f"model.components=1 model.monophone_passes=2 model.em_passes=1 {swiftf0('pitch')}",
}
AS_BEFORE = {"msptm": "model.paper_regions=false"}  # new settings that give the earlier release's training
INTERRUPTIONS = [
    ("msptm", "pass"),
    ("msptm", "epoch"),
    ("tone_encoder", "epoch"),
    ("tone_mlp", "epoch"),
    ("hmm", "pass"),
]
COMMANDS = {
    **{name: f"train model={name} {settings} {DATA}" for name, settings in TRAININGS.items()},
    **{f"evaluate_{name}": f"evaluate checkpoint=../old/{name} {DATA}" for name in TRAININGS},
    "fine_tune": f"train init=../old/msptm trainer.max_epochs=1 {DATA}",
    "by_import_path": "train model=custom model._target_=tonemodel.models.neural.encoder.ToneEncoder model.width=16 "
    f"model.hidden=16 features=tone_encoder trainer.max_epochs=1 {swiftf0('log_pitch', 'confidence', 'register')} "
    + DATA,
    "evaluate_by_import_path": f"evaluate checkpoint=../old/by_import_path allow_code=true {DATA}",
    "export_npz": f"export checkpoint=../old/msptm {DATA}",
    "export_kaldi": f"export checkpoint=../old/tone_mlp format=kaldi kind=log_likelihoods framing=kaldi {DATA}",
    "export_htk": f"export checkpoint=../old/tone_mlp format=htk {DATA}",
    "features": f"features features=mfcc_pitch {swiftf0('pitch')} {DATA}",
    "align": f"align {DATA}",
    "analyze": f"analyze tracker=swiftf0 {DATA}",
    "lm": f"lm data=demo {DATA}",
    "decode": "decode checkpoint=../old/hmm tone_model=../old/msptm lexicon=../old/lm/lexicon.txt "
    f"lm=../old/lm/bigram.arpa lattice_beam=3 nbest=3 {DATA}",
    "rescore": f"rescore checkpoint=../old/tone_encoder lattices=../old/decode/lattices {DATA}",
    "predict": "predict ../old/clip.wav checkpoint=../old/shipped/tone_encoder.ckpt",
    **{
        f"evaluate_shipped_{name}": f"evaluate checkpoint=../old/shipped/{name}.ckpt {DATA}"
        for name in ("msptm", "tone_encoder", "toneme_mlp")
    },
}
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


class Killed(BaseException):
    """Ends a training without the clean-up that Ctrl-C gets."""


def call(command: str) -> dict[str, Any]:
    """Run a command line in this process."""
    (script,) = metadata.distribution("tonemodel").entry_points.select(name="tonemodel")
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = script.load()(command.split())
    if status:
        print(f"tonemodel {command}\n  {err.getvalue().splitlines()[-1]}", flush=True)
    return {"status": status, "stdout": out.getvalue().replace(str(Path.cwd()), ".")}


def interrupt(model: str, stage: str) -> None:
    """Train until one batch after the stage's first `last.ckpt`, which a gradient epoch writes at its tenth step."""
    from tonemodel.training.callbacks import SaveLast

    last, original = Path(f"{model}_{stage}/last.ckpt"), SaveLast.on_train_batch_end

    def on_train_batch_end(*arguments: Any) -> None:
        if last.exists() and torch.load(last, weights_only=True)["training"]["stage"] == stage:
            raise Killed
        original(*arguments)

    with mock.patch.object(SaveLast, "on_train_batch_end", on_train_batch_end), contextlib.suppress(Killed):
        call(f"{COMMANDS[model]} out={last.parent}")
        sys.exit(f"{last.parent} ended before it could be interrupted.")


def config_commands() -> Iterator[str]:
    """A command that prints the config, for each verb and for each file of each group."""
    configs = Path(str(resources.files("tonemodel.configs")))
    yield from (f"{file.stem} --cfg job" for file in sorted(configs.glob("*.yaml")))
    for file in sorted(configs.glob("*/*.yaml")):
        group, prefix = file.parent.name, file.stem.partition("_")[0]
        verb = "decode" if group == "adaptation" else prefix if prefix in ("decode", "rescore") else "train"
        yield f"{verb} {group}={file.stem} --cfg job"


def python_interface() -> dict[str, Any]:
    """The signatures of the public names, and what the documented calls return."""
    import tonemodel

    samples, rate = soundfile.read("../old/clip.wav", dtype="float32")
    predictor, aligner = tonemodel.load("../old/shipped/tone_encoder.ckpt"), tonemodel.Aligner.load()
    frames = tonemodel.load("../old/tone_mlp").model
    functions = {name: getattr(tonemodel, name) for name in tonemodel.__all__ if name != "TonemodelError"}
    functions |= {
        "predict method": predictor.predict,
        "Aligner.load": tonemodel.Aligner.load,
        "Aligner.align": aligner.align,
        "frame_posteriors": frames.frame_posteriors,
    }
    fields = "start", "end", "syllable", "tone", "probabilities", "expected", "differs"
    alignment = aligner.align(samples, "你好吗", rate)
    return {
        "signatures": {name: parameters(function) for name, function in functions.items()},
        "results": {
            "pronounce": tonemodel.pronounce("你好，這兒有2个"),
            "track_pitch": [tonemodel.track_pitch(samples, rate, one) for one in ("swiftf0", "autocorrelation")],
            "predict": [
                [{field: getattr(one, field) for field in fields} for one in predictor.predict(samples, text, rate)]
                for text in (None, "你好吗")
            ],
            "align": [alignment.confidence, [(word.text, word.start, word.end) for word in alignment.words]],
            "labels": [predictor.labels, frames.labels, frames.priors, frames.unit_set is None],
            "MCELoss": tonemodel.MCELoss()(torch.arange(10.0).reshape(2, 5).sin(), torch.tensor([0, 3])),
            "TonemodelError": issubclass(tonemodel.TonemodelError, ValueError),
        },
    }


def parameters(function: Any) -> dict[str, Any]:
    """Each parameter's default, and its position unless it is keyword-only."""
    return {
        name: {"required": one.default is one.empty, "default": repr(one.default)}
        | ({} if one.kind is one.KEYWORD_ONLY else {"position": position})
        for position, (name, one) in enumerate(inspect.signature(function).parameters.items())
    }


def record(side: str) -> None:
    """Do all the work of one install in the current folder, and describe it in `record.json`."""
    shutil.copytree(str(resources.files("tonemodel.checkpoints")), "shipped")
    commands = {}
    for name, command in COMMANDS.items():
        pinned = AS_BEFORE.get(name, "") if side == "new" else ""
        commands[name] = call(f"{command} {pinned} out={name}")
        if not Path("../old/clip.wav").exists():
            shutil.copy(min(Path("cache/demo").glob("*.wav")), "../old/clip.wav")
        print(f"{side}: {name}", flush=True)
    if side == "old":
        for model, stage in INTERRUPTIONS:
            interrupt(model, stage)
        printing = list(config_commands())
    else:
        for model, stage in INTERRUPTIONS:
            call(f"train resume={shutil.copytree(f'../old/{model}_{stage}', f'{model}_{stage}')}")
        printing = list(read(Path("../old/record.json"))["configs"])
    configs = {command: yaml.safe_load(call(command)["stdout"]) for command in printing}
    found = {"commands": commands, "configs": configs, **python_interface()}
    Path("record.json").write_text(json.dumps(found, default=lambda array: array.tolist()), encoding="utf-8")


def read(path: Path) -> Any:
    """The part of a file that must stay the same. For pages, pictures and logs, that is only its presence."""
    match path.suffix:
        case ".json":
            return json.loads(path.read_bytes())
        case ".ckpt":
            contents = torch.load(path, weights_only=True)
            return {key: contents[key] for key in ("state_dict", "tonemodel")}
        case ".npz":
            return dict(np.load(path))
        case ".htk":
            return [path.read_bytes()[:12], np.frombuffer(path.read_bytes()[12:], ">f4")]
        case ".ark":
            import kaldi_native_io

            return {key: np.array(rows) for key, rows in kaldi_native_io.SequentialFloatMatrixReader(f"ark:{path}")}
        case ".csv":
            return dict.fromkeys(path.read_text(encoding="utf-8").splitlines()[0].split(","))
        case ".html" | ".png" | ".yaml":
            return None
    text = path.read_text(encoding="utf-8", errors="replace")
    if path.name == "confidence.tsv":  # the confidence is an estimate that may be recalibrated; the flags must stay
        return {key: flagged for key, _, flagged, *_ in (line.split("\t") for line in text.splitlines())}
    return words_and_numbers(re.sub(r"/(old|new)/", "/", text))


def words_and_numbers(text: str) -> dict[str, Any]:
    words = [" ".join(line.split()) for line in NUMBER.sub("#", text).splitlines()]
    return {"words": words, "numbers": np.array(NUMBER.findall(text), float)}


def differences(old: Any, new: Any, where: str, tolerance: float = TOLERANCE) -> Iterator[str]:
    """Whatever `old` has that `new` lacks or has changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{where} {key}", tolerance)
            else:
                yield f"{where} {key}: missing"
    elif isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        for index, (before, after) in enumerate(zip(old, new, strict=True)):
            yield from differences(before, after, f"{where}[{index}]", tolerance)
    elif all(isinstance(one, float | np.ndarray | torch.Tensor) for one in (old, new)):
        before, after = (np.asarray(one, float) for one in (old, new))
        if before.shape != after.shape:
            yield f"{where}: shape {before.shape} became {after.shape}"
        elif not np.allclose(after, before, tolerance, tolerance, equal_nan=True):
            yield f"{where}: differs by up to {np.nanmax(abs(after - before)):.2g}"
    elif old != new:
        yield f"{where}: {old!r:.200} became {new!r:.200}"


def compare(old: Path, new: Path) -> tuple[list[str], list[str]]:
    """The faults and the notes."""
    before, after = read(old / "record.json"), read(new / "record.json")
    faults, notes = list(differences(before["results"], after["results"], "python")), []
    for name, command in before["commands"].items():
        again = after["commands"][name]
        if command["status"] or again["status"]:
            faults.append(f"{name}: exit status {command['status']} before, and {again['status']} now")
            continue
        printed = [words_and_numbers(one["stdout"]) for one in (command, again)]
        faults += differences(*(one["numbers"] for one in printed), f"{name} stdout")
        notes += differences(*(one["words"] for one in printed), f"{name} stdout")
        files = [{str(p.relative_to(s)): read(p) for p in (s / name).rglob("*") if p.is_file()} for s in (old, new)]
        faults += differences(*files, "file")
    for model, stage in INTERRUPTIONS:
        whole, resumed = old / model / "model.ckpt", new / f"{model}_{stage}/model.ckpt"
        weights = [read(path)["state_dict"] if path.exists() else {} for path in (whole, resumed)]
        faults += differences(*weights, f"resumed {model}_{stage}")
        if any(differences(*weights, "", tolerance=0)):
            notes.append(f"resumed {model}_{stage}: the weights are not bit for bit the same")
    for line in differences(before["configs"], after["configs"], "config of"):
        (faults if line.endswith((": missing", "became None")) else notes).append(line)
    for line in differences(before["signatures"], after["signatures"], "signature of"):
        (notes if " default: " in line else faults).append(line)
    for name, known in before["signatures"].items():
        required = {key for key, one in after["signatures"].get(name, {}).items() if one["required"]}
        faults += [f"signature of {name}: {key} is new and required" for key in required - known.keys()]
    return faults, notes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", type=Path, help="the interpreter of the earlier release's environment")
    parser.add_argument("folder", type=Path, help="for the runs of both installs")
    parser.add_argument("--record", choices=("old", "new"), help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.record:
        return record(arguments.record)
    folder = arguments.folder.resolve()
    if folder.exists() and {path.name for path in folder.iterdir()} - {"old", "new"}:
        sys.exit(f"{folder} holds other files. Choose an empty folder.")
    for side, python in ("old", arguments.python.absolute()), ("new", Path(sys.executable)):
        if side == "new" or not (folder / "old/record.json").exists():
            shutil.rmtree(folder / side, ignore_errors=True)
            (folder / side).mkdir(parents=True)
            command = [python, Path(__file__).resolve(), python, folder, f"--record={side}"]
            environment = os.environ | {"TONEMODEL_CACHE": str(folder / side / "cache"), "OMP_NUM_THREADS": "1"}
            subprocess.run(command, cwd=folder / side, env=environment, check=True)
    faults, notes = compare(folder / "old", folder / "new")
    print(*(f"note: {line}" for line in notes), *(f"FAULT: {line}" for line in faults), sep="\n")
    print(f"{len(COMMANDS)} commands and {len(INTERRUPTIONS)} resumed runs: {len(faults)} faults")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
