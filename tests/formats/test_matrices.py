import kaldi_native_io
import numpy as np
import pytest
from htk_files import read_htk

from tonemodel.formats.htk import write_htk
from tonemodel.formats.matrices import MATRIX_WRITERS

MATRICES = {
    name: np.random.default_rng(rows).random((rows, 5)).astype(np.float32)
    for rows, name in enumerate(["A2_1", "A11_0", "录音 1", "../x", "a"], 1)
}


def write(kind, folder):
    with MATRIX_WRITERS[kind](folder, "posteriors", 1) as put:
        for name, matrix in MATRICES.items():
            put(name, matrix.astype(np.float64))


def test_kaldi_reads_the_archive_and_its_index(tmp_path):
    folder = tmp_path / "结果 1,2"
    write("kaldi", folder)
    with kaldi_native_io.SequentialFloatMatrixReader(f"scp:{folder}/posteriors.scp") as reader:
        found = {key: np.array(matrix) for key, matrix in reader}
    assert list(found) == ["../x", "A11_0", "A2_1", "a", "录音%201"]
    with kaldi_native_io.FloatMatrixWriter(f"ark:{tmp_path}/peer.ark") as peer:
        for name, matrix in MATRICES.items():
            np.testing.assert_array_equal(found[name.replace(" ", "%20")], matrix)
            peer.write(name.replace(" ", "%20"), matrix)
    assert (folder / "posteriors.ark").read_bytes() == (tmp_path / "peer.ark").read_bytes()


def test_npz(tmp_path):
    write("npz", tmp_path)
    with np.load(tmp_path / "posteriors.npz") as found:
        np.testing.assert_equal(dict(found), MATRICES)


def test_htk(tmp_path):
    write("htk", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    data = (tmp_path / "out/A11_0.htk").read_bytes()
    assert data[:12] == bytes.fromhex("00000002 000186a0 0014 0009")
    np.testing.assert_array_equal(np.frombuffer(data[12:], ">f4"), MATRICES["A11_0"].ravel())
    np.testing.assert_array_equal(read_htk(tmp_path / "out/A11_0.htk"), MATRICES["A11_0"])


@pytest.mark.parametrize("kind", ["kaldi", "npz"])
def test_an_interrupted_export_leaves_the_earlier_one(tmp_path, kind):
    write(kind, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt), MATRIX_WRITERS[kind](tmp_path, "posteriors", 1) as put:
        put("b", np.zeros((1, 5)))
        raise KeyboardInterrupt
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_our_bytes_are_those_of_htk(shared, tmp_path):
    for path in (shared / "formats/htk_feat").glob("*htk*"):
        write_htk(tmp_path / "a.htk", read_htk(path))
        ours, theirs = (tmp_path / "a.htk").read_bytes(), path.read_bytes()
        assert ours[:10] + ours[12:] == theirs[:10] + theirs[12 : len(ours)]  # all but the kind and any checksum
