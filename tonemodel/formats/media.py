"""Opening a file of audio or video, or a command's output. FFmpeg decodes everything, whatever the file's name."""

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import av
import desphere

from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.containers import Track
from tonemodel.formats.spool import FileView, Spool, spooled

AUDIO_SUFFIXES = (".wav", ".flac", ".mp3", ".opus", ".ogg", ".oga", ".sph", ".au", ".aiff", ".aif", ".caf", ".w64")
MEDIA_SUFFIXES = (
    *AUDIO_SUFFIXES,
    *".m4a .aac .webm .amr .wma .awb .3ga .m4b .m4r .weba .mka .ac3 .eac3 .dts .mp2 .mpga .spx .ape .wv .tta".split(),
    *".shn .nist .wv1 .wv2 .wave .bwf .rf64 .aifc .snd .dss .ra".split(),
    *".mp4 .mov .mkv .avi .3gp .3gpp .3g2 .m4v .flv .f4v .wmv .asf .mpg .mpeg .ts .mts .m2ts .vob .ogv .mxf".split(),
    *".rm .rmvb .m4s".split(),
    *".silk .slk .aud .pcm .raw .gsm .ds2 .m4p".split(),  # mostly not readable, but the user should hear of them
)
"""What looks like audio or video in a folder, in the order in which a name without an extension is tried."""

_SHELL_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([^\s"'|<>;&=]+)""")
MAX_SHORTEN_SAMPLES = 1 << 26  # per channel, of µ-law shorten, which is decoded in memory: over 2 hours at 8 kHz


@contextmanager
def open_media(path: Path, command: str | None = None) -> Iterator[Track]:
    """The main audio track. Every failure inside the block becomes a TonemodelError.

    With a `command`, the audio is its output, and `path` is the list that has the command.
    """
    key, head = media_identity(path, command), b""
    try:
        file = FileView(Spool(path.open("rb", 0))) if command is None else spooled(key, partial(_run, command, path))
        if b"law,embedded-shorten" in (head := file.at(0, 1024)):
            file = spooled(("unpacked", key), partial(_unpack_mu_law_shorten, file, path))
        track = Track(file, path, key)
        with track.container:
            yield track
    except TonemodelError:
        raise
    except (av.FFmpegError, desphere.DesphereError, ValueError):
        raise file_error(path, _why_unreadable(head)) from None
    except FileNotFoundError:
        raise file_error(path, "the audio file does not exist") from None
    except OSError as error:
        raise file_error(path, f"cannot read the audio file ({error.strerror})") from None


def media_identity(path: Path, command: str | None) -> tuple[object, ...]:
    """What must be the same for earlier work on a recording to be used again. It covers the media in a command."""
    words = ("".join(word) for word in _SHELL_WORD.findall(command or ""))
    named = (Path(word) for word in words if word.lower().endswith(MEDIA_SUFFIXES))
    return command, command and str(Path.cwd()), *map(_stamp, (path, *named))


def _stamp(path: Path) -> tuple[object, ...]:
    with suppress(OSError):
        status = path.stat()
        return os.path.realpath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return (os.path.realpath(path),)  # reading it will say what is wrong


def _why_unreadable(head: bytes) -> str:
    if not head:
        return "the audio file is empty"
    if b"#!SILK" in head[:8]:
        return "this is a SILK voice message, as WeChat and QQ save them. Convert it to WAV."
    if head.startswith((b"#EXTM3U", b"ffconcat")):
        return "this is a playlist, not audio. Give the audio files themselves."
    return "the file is damaged or is not audio that can be read. Copy it again, or convert it to WAV or FLAC."


def _unpack_mu_law_shorten(file: FileView, path: Path, output: IO[bytes]) -> None:
    """Write a WAV file from the coding of the LDC's telephone corpora, which FFmpeg lacks."""
    count = re.search(rb"sample_count -i (\d+)", file.at(0, 1024))
    if count and int(count[1]) > MAX_SHORTEN_SAMPLES:
        raise file_error(path, f"it unpacks to more than {MAX_SHORTEN_SAMPLES} samples. Convert it with sph2pipe.")
    output.write(desphere.transcode_bytes(file.at(0, file.size)))


def _run(command: str, path: Path, output: IO[bytes]) -> None:
    done = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
    if done.returncode:
        message = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise file_error(path, f"the command '{command}' failed with status {done.returncode}: {message}")
