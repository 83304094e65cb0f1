"""Running each command of a table once, in a folder that is named after the command."""

import hashlib
import json
import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tonemodel.files import write_text
from tonemodel.formats.tables import write_table

SCRIPTS = Path(__file__).parents[2]
GCIN_VOICE = Path("/usr/share/gcin-voice/ogg")

_FINISHED = "finished.txt"  # holds the command, or what a script printed


class MissingInputError(Exception):
    """A corpus or a package that a table needs is not there."""


class Experiments:
    """Commands are split at spaces. In them, `$DATA` stands for the benchmark's settings, and `$NAME` for a path."""

    def __init__(self, corpora: Path, out: Path) -> None:
        corpora, self.out = corpora.resolve(), out.resolve()
        self.benchmark = corpora / "commonvoice" if (corpora / "commonvoice").is_dir() else corpora
        self.out.mkdir(parents=True, exist_ok=True)
        stamp = self.out / "corpus.txt"
        if stamp.exists() and (earlier := stamp.read_text(encoding="utf-8")) != str(self.benchmark):
            raise SystemExit(f"{self.out} has the runs on {earlier}. For {self.benchmark}, choose another --out.")
        write_text(stamp, str(self.benchmark))

    def run(self, command: str) -> dict[str, Any]:
        """The metrics of a `tonemodel` command, and the placeholder of its `folder`."""
        words, folder = self._words(command), self._folder(command)
        if not (folder / _FINISHED).exists():
            begun = words[0] == "train" and (folder / "config.yaml").exists()
            self._call(["-m", "tonemodel", *(["train", f"resume={folder}"] if begun else [*words, f"out={folder}"])])
            write_text(folder / _FINISHED, f"{command}\n")
        path = folder / ("lm.json" if words[0] == "lm" else "metrics.json")
        metrics = json.loads(path.read_bytes()) if path.exists() else {}
        return metrics | {"folder": f"$OUT/{folder.name}"}

    def script(self, command: str) -> str:
        """What a program in `scripts/` prints, after its command."""
        return f"```text\n$ {command}\n{self._printed(command)}```"

    def figure(self, command: str) -> float:
        """The number with which such a program ends its output."""
        return float(self._printed(command).split()[-1])

    def path(self, name: str) -> Path:
        if name == "JIEBA":
            if not (package := find_spec("jieba")):
                raise MissingInputError("it needs jieba's word list. Run: pip install jieba")
            return Path(str(package.origin)).with_name("dict.txt")
        if name == "LIU":
            return self._liu()
        path = {"DIR": self.benchmark, "OUT": self.out}.get(name, self.benchmark.parent / name.lower())
        if not path.exists():
            raise MissingInputError(f"{path} does not exist.")
        return path

    def _printed(self, command: str) -> str:
        (program, *words), folder = self._words(command), self._folder(command)
        if not (folder / _FINISHED).exists():
            folder.mkdir(exist_ok=True)
            write_text(folder / _FINISHED, self._call([str(SCRIPTS / program), *words], subprocess.STDOUT))
        return (folder / _FINISHED).read_text(encoding="utf-8")

    def _words(self, command: str) -> list[str]:
        command = command.replace("$DATA", "data=commonvoice data.root=$DIR data.alignments=$DIR/syllables.ctm")
        return [re.sub(r"\$([A-Z0-9]+)", lambda name: str(self.path(name[1])), word) for word in command.split()]

    def _folder(self, command: str) -> Path:
        name = "-".join(re.findall(r"\w+", " ".join(command.split()[:2]))[:5])
        return self.out / f"{name}-{hashlib.sha256(' '.join(command.split()).encode()).hexdigest()[:8]}"

    def _call(self, arguments: list[str], errors: int | None = None) -> str:
        print(shlex.join(["python", *arguments]), file=sys.stderr, flush=True)
        done = subprocess.run([sys.executable, *arguments], stdout=subprocess.PIPE, stderr=errors, text=True)
        if done.returncode:
            raise SystemExit(f"{done.stdout}That command failed. The finished runs are kept in {self.out}.")
        return done.stdout

    def _liu(self) -> Path:
        """A table of one speaker's syllables. A folder's name is zhuyin with no digit for tone 1, and 1 for neutral."""
        if not GCIN_VOICE.is_dir():
            raise MissingInputError("it needs Debian's package gcin-voice.")
        marks = {"2": "ˊ", "3": "ˇ", "4": "ˋ"}
        clips = [(path, path.parent.name) for path in sorted(GCIN_VOICE.glob("*/3.ogg")) if path.parent.name[-1] != "1"]
        rows = [(name, str(path), "liu", name.translate(str.maketrans(marks))) for path, name in clips]
        write_table(self.out / "liu.tsv", ("id", "audio", "speaker", "text"), rows)
        return self.out / "liu.tsv"
