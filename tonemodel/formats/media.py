"""Opening a file of audio or video, or a command's output, as a `soundfile.SoundFile`."""

import math
import os
import subprocess
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, cast

import soundfile

from tonemodel.errors import file_error
from tonemodel.formats.spool import FileView, spooled
from tonemodel.formats.wav import finished_header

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

_UNKNOWN_LENGTH = 1 << 62  # libsndfile's length for a stream that does not give its own


class MediaHeader(NamedTuple):
    channels: int
    seconds: float  # may be an estimate, and is infinite if the header does not say


class _SoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Stop soundfile from seeking after every block, which makes the MP3 decoder restart and print warnings."""
        return False


@contextmanager
def open_media(path: Path, command: str | None = None) -> Iterator[soundfile.SoundFile]:
    """Open audio by content, whatever the extension. Turn every failure inside the block into a TonemodelError.

    With a `command`, the audio is its output, and `path` is the list that has the command.
    """
    try:
        with ExitStack() as stack:
            raw: IO[bytes]
            if command is None:
                raw = stack.enter_context(path.open("rb", buffering=0))
            else:
                raw = _binary(spooled(_identity(path, command), partial(_run, command, path)))
            _check_head(path, raw.read(1024))
            yield stack.enter_context(_with_libsndfile(raw) or _decoded(raw, path, command))
    except FileNotFoundError:
        raise file_error(path, "the audio file does not exist") from None
    except OSError as error:
        raise file_error(path, f"cannot read the audio file ({error.strerror})") from None
    except soundfile.SoundFileError:
        raise file_error(path, "the audio is damaged. Copy or convert it again.") from None


def media_header(path: Path) -> MediaHeader | None:
    """What a file says of itself, without decoding it. None if it cannot be read, which `open_media` will explain."""
    with suppress(OSError), path.open("rb", buffering=0) as raw:
        if (file := _with_libsndfile(raw)) is not None:
            with file:
                return MediaHeader(file.channels, file.frames / file.samplerate)
        from tonemodel.formats.containers import container_header

        if found := container_header(_binary(FileView(raw))):
            return MediaHeader(found[0], found[1] or math.inf)
    return None


def _with_libsndfile(raw: IO[bytes]) -> soundfile.SoundFile | None:
    """The opened file, or None if libsndfile does not know its format or its length."""
    if header := finished_header(raw):
        raw = _binary(FileView(raw, head=header))
    raw.seek(0)
    with suppress(soundfile.SoundFileError):
        # A duplicate descriptor, because libsndfile closes the one it gets when opening fails, even if told not to.
        file = _SoundFile(raw if isinstance(raw, FileView) else os.dup(raw.fileno()))
        if 0 < file.frames < _UNKNOWN_LENGTH or file.format in ("WAV", "WAVEX"):
            return file
        file.close()
    return None


def _decoded(raw: IO[bytes], path: Path, command: str | None) -> soundfile.SoundFile:
    """A temporary copy of the audio that libsndfile can read and seek in, exactly to the sample."""
    from tonemodel.formats.containers import decode_container  # loading FFmpeg takes time, and most files need none

    decode = partial(decode_container, _binary(FileView(raw)), path)
    return _SoundFile(spooled(("decoded", _identity(path, command)), decode))


def _binary(view: FileView) -> IO[bytes]:
    return cast(IO[bytes], view)


def _identity(path: Path, command: str | None) -> Hashable:
    """What must be the same for a recording's temporary file to be used again."""
    stamp = None
    with suppress(OSError):
        status = path.stat()
        stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    return os.path.realpath(path), stamp, command and (command, Path.cwd())


def _check_head(path: Path, head: bytes) -> None:
    """Raise a specific error for the common kinds of file that cannot be decoded."""
    if not head:
        raise file_error(path, "the audio file is empty")
    if b"#!SILK" in head[:8]:
        raise file_error(path, "this is a SILK voice message, as WeChat and QQ save them. Convert it to WAV.")
    if head.startswith((b"#EXTM3U", b"ffconcat")):
        raise file_error(path, "this is a playlist, not audio. Give the audio files themselves.")


def _run(command: str, path: Path, output: IO[bytes]) -> None:
    done = subprocess.run(command, shell=True, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
    if done.returncode:
        message = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise file_error(path, f"the command '{command}' failed with status {done.returncode}: {message}")
