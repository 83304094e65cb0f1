"""The output folder of a verb, which replaces only what that verb wrote itself and nobody has changed.

A verb claims the names of its files before it starts work, and writes them into a hidden draft folder. When it has
succeeded, they take the place of its earlier result. The manifest tells later commands whose files they are.
"""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from tonemodel.config.plain import input_paths
from tonemodel.config.records import VerbConfig
from tonemodel.errors import file_error
from tonemodel.files import DRAFTS, FileIdentity, draft_folder, final_path, identity, watched_reads, write_text
from tonemodel.manifest import MANIFEST, Written, read_manifest, sha256, write_manifest
from tonemodel.progress import note

C = TypeVar("C", bound=VerbConfig)
R = TypeVar("R", bound=Any)

_NOTHING_SKIPPED = b"utterance\tfile\treason\n"


class Output:
    """The files of one command in `folder`.

    Args:
        overwrite: whether other files than the verb's own untouched ones may be replaced. Inputs never are.
        inputs: the files that the command reads. The set may grow while it runs.
        subject: a result replaces the verb's earlier one of the same subject, and leaves the others.
    """

    def __init__(self, folder: Path, verb: str, overwrite: bool, inputs: set[FileIdentity], subject: str = "") -> None:
        self.folder, self.verb, self.overwrite, self.inputs, self.subject = folder, verb, overwrite, inputs, subject
        self.draft = draft_folder(folder)
        self._claimed: set[str] = set()
        self._hashes: dict[tuple[str, int, int], str] = {}

    def claim(self, *names: str) -> None:
        """Refuse now, and not after the work, if the verb may not write these files or remove its earlier result."""
        self._claimed.update(names)
        manifest = read_manifest(self.folder)
        for name in sorted(self._claimed.union(self._earlier(manifest))):
            self._check(name, manifest.get(name))

    def write_lines(self, name: str, lines: Iterable[str]) -> None:
        """Claim a text file, and write it into the draft."""
        self.claim(name)
        write_text(self.draft / name, "".join(f"{line}\n" for line in lines))

    def commit(self) -> None:
        """Move the draft into the folder. If this is killed, two results never mix, and the command can be repeated."""
        files = {path.relative_to(self.draft).as_posix(): path for path in self.draft.rglob("*") if path.is_file()}
        written = {name: Written(self.verb, self.subject, sha256(path)) for name, path in files.items()}
        with locked(self.folder / f"{MANIFEST}.lock", wait=True):
            self.claim(*files)  # the folder may have changed during the work
            manifest = read_manifest(self.folder)
            earlier = {name: manifest.pop(name) for name in self._earlier(manifest)}
            stale = [name for name, entry in earlier.items() if name not in files and self._is_intact(name, entry)]
            for name in *stale, *files:
                (self.folder / name).unlink(missing_ok=True)
            _remove_if_empty({(self.folder / name).parent for name in stale} - {self.folder})
            write_manifest(self.folder, manifest | written)
            for name, path in files.items():
                (self.folder / name).parent.mkdir(exist_ok=True)
                shutil.move(path, self.folder / name)
        if stale:
            note(f"Removed {len(stale)} of the files of the earlier {self.verb} in {self.folder}, such as {stale[0]}.")

    @contextmanager
    def in_place(self, names: Iterable[str], resumed: bool) -> Iterator[None]:
        """Guard files that a long run writes straight into the folder, as it goes.

        The manifest does not list them meanwhile, and a `resumed` run takes those that it does not list for its own.
        So a run that was killed resumes, and so does one from a release without manifests.
        """
        names, manifest = list(names), read_manifest(self.folder)
        self.claim(*(name for name in names if name in manifest or not resumed))
        before = {name: _version(self.folder / name) for name in names}
        write_manifest(self.folder, {name: entry for name, entry in manifest.items() if name not in names})
        try:
            yield
        finally:
            entries = {name: manifest[name] for name in names if name in manifest} | read_manifest(self.folder)
            for name in names:
                if _version(self.folder / name) not in (None, before[name]):
                    entries[name] = Written(self.verb, self.subject, sha256(self.folder / name))
            write_manifest(self.folder, entries)

    def _earlier(self, manifest: dict[str, Written]) -> list[str]:
        own = (name for name, entry in manifest.items() if entry.verb == self.verb)
        return [name for name in own if manifest[name].subject == self.subject or name in self._claimed]

    def _check(self, name: str, entry: Written | None) -> None:
        path = self.folder / name
        if path.parent.is_file():
            raise file_error(path.parent, f"{self.verb} needs a folder of this name. Choose another out=.")
        if not os.path.lexists(path):
            return
        if path.is_dir():
            raise file_error(
                path, f"{self.verb} writes a file of this name, and this is a folder. Choose another out=."
            )
        if identity(path) in self.inputs:
            raise file_error(path, "this command reads this file, which would be lost. Choose another out=.")
        if self.overwrite or (name == "skipped.tsv" and path.is_file() and path.read_bytes() == _NOTHING_SKIPPED):
            return
        if entry is None:
            cause = f"{self.verb} has no record of writing this file"
        elif entry.verb != self.verb:
            cause = f"this file is a result of {entry.verb}"
        elif not self._is_intact(name, entry):
            cause = f"this file has changed since {self.verb} wrote it"
        else:
            return
        raise file_error(path, f"{cause}, and it would be lost. Choose another out=, or add overwrite=true.")

    def _is_intact(self, name: str, entry: Written) -> bool:
        if (version := _version(self.folder / name)) is None:
            return False
        if (key := (name, *version)) not in self._hashes:
            self._hashes[key] = sha256(self.folder / name)
        return self._hashes[key] == entry.sha256


def writes_folder(run: Callable[[C, Output], R]) -> Callable[[C], R]:
    """Decorate a verb's `run(config, out)`. The caller gives only the config, and gets the result's final folder."""

    @wraps(run)
    def within_folder(config: C) -> R:
        with output_folder(config) as out:
            return replace(run(config, out), folder=out.folder)

    return within_folder


@contextmanager
def output_folder(config: VerbConfig, subject: str = "") -> Iterator[Output]:
    """The output of a verb other than `train`. Unless the block succeeds, the folder is left as it was found."""
    verb = config.verb
    folder = Path(config.out or default_folder(verb)).expanduser()
    if not config.overwrite and any((folder / name).exists() for name in ("last.ckpt", "model.ckpt")):
        raise file_error(folder, f"this is a training run, whose reports would be lost. Try out={folder / verb}.")
    with created(folder), watched_reads(input_paths(config.settings)) as inputs:
        out = Output(folder, verb, config.overwrite, inputs, subject)
        try:
            with locked(_lock_of(out.draft)):
                out.draft.mkdir()
                yield out
                out.commit()
        except OSError as error:
            error.filename = error.filename and str(final_path(Path(error.filename)))
            raise
        finally:
            shutil.rmtree(out.draft, ignore_errors=True)
    _remove_abandoned_drafts(folder)


def default_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    return unused_folder(f"{name}-{datetime.now():%Y%m%d-%H%M%S}")


def unused_folder(stem: str) -> Path:
    folders = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


@contextmanager
def created(folder: Path) -> Iterator[None]:
    """Make the folder, and remove it again if it stays empty."""
    if folder.is_file():
        raise file_error(folder, "out must be a folder, and this is a file.")
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        _remove_if_empty(missing)


@contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[None]:
    """Hold a lock file, which the operating system releases if this process dies. Raises Timeout if it is taken."""
    lock = FileLock(path)
    with suppress(NotImplementedError):  # the file system has no locks
        lock.acquire(blocking=wait)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


def _remove_abandoned_drafts(folder: Path) -> None:
    """Remove those of commands that were killed. A command that is still running holds the lock of its draft."""
    for draft in filter(Path.is_dir, folder.glob(DRAFTS)):
        with suppress(Timeout, NotImplementedError, OSError):
            with FileLock(_lock_of(draft), timeout=0):
                shutil.rmtree(draft)
            _lock_of(draft).unlink()


def _lock_of(draft: Path) -> Path:
    return draft.with_name(f"{draft.name}.lock")


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _version(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file is written. None if there is no such file."""
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None
