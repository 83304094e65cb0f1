from pathlib import Path

import pytest

from tonemodel.pipelines.clips import named_recordings


@pytest.mark.parametrize(
    "expected",
    [
        {"anna/01.wav": "anna-01", "bo/01.wav": "bo-01", "bo/02.wav": "02"},
        {"anna/day1/01.wav": "anna-day1-01", "bo/day1/01.wav": "bo-day1-01"},
        {"anna/01.wav": "01.wav", "anna/01.mp3": "01.mp3"},
        {"anna/a.wav": "anna-a", "bo/A.mp3": "bo-A.mp3", "bo/a.wav": "bo-a.wav"},
        {"anna-01.wav": "anna-01", "anna/01.wav": "anna-01-2", "bo/01.wav": "bo-01"},
    ],
)
def test_files_of_one_name_are_told_apart_and_each_counts_once(expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in map(Path, expected):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    assert named_recordings([*expected, *expected]) == {name: Path(path) for path, name in expected.items()}
