"""An install in a container is often read-only, and its user has no home folder."""

import os
import subprocess
import sys

import soundfile

from tonemodel.corpus.synthesis import Voice, synthesize

# Runs the command line as an unknown user, who can write only in the folder `out`. Root would ignore permissions.
READ_ONLY = """
import errno, os, pwd, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and not isinstance(arguments[0], int):
        if not os.path.realpath(arguments[0]).startswith((os.path.realpath("out"), os.devnull)):
            raise OSError(errno.EROFS, "Read-only file system", arguments[0])
sys.addaudithook(refuse)
pwd.getpwuid = lambda uid: {}[uid]
from tonemodel.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def test_predict_needs_no_writable_install_or_home(tmp_path):
    soundfile.write(tmp_path / "clip.wav", synthesize(Voice(), 0, seconds=1).samples, 16_000)
    (tmp_path / "out").mkdir()
    folders = ("HOME", "XDG_", "NUMBA_CACHE", "TONEMODEL_CACHE", "MPLCONFIG")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(folders)}
    command = [sys.executable, "-c", READ_ONLY, "predict", "clip.wav", "out=out"]
    done = subprocess.run(command, cwd=tmp_path, env=environment | {"TMPDIR": "out"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) > 1 and (tmp_path / "out/clip.png").exists()
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1
