import json
from pathlib import Path

import pytest

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.results.folder import SUMMARY, ResultFolder


def publish(out, files, partial=False):
    with ResultFolder(out) as folder:
        for name, text in files.items():
            (folder.stage / name).parent.mkdir(parents=True, exist_ok=True)
            (folder.stage / name).write_text(text)
        (folder.stage / SUMMARY).write_text(json.dumps({"files": folder.sizes()}))
        return folder.publish(partial=partial)


def contents(out):
    return {str(file.relative_to(out)): file.read_text() for file in out.rglob("*.txt")}


def test_a_run_replaces_all_of_the_earlier_one_and_nothing_of_the_user_s(tmp_path):
    publish(tmp_path, {"a.txt": "1", "b.txt": "1", "edited.txt": "1"})
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "edited.txt").write_text("mine")
    _, backups = publish(tmp_path, {"a.txt": "2", "edited.txt": "2"})
    assert contents(tmp_path) == {"a.txt": "2", "edited.txt": "2", "notes.txt": "mine"}
    assert [backup.read_text() for backup in backups] == ["mine"]


def test_a_folder_among_the_results_is_listed_and_replaced_whole(tmp_path):
    publish(tmp_path, {"colmap/images/a.txt": "1", "colmap/sparse/0/b.txt": "11"})
    assert json.loads((tmp_path / SUMMARY).read_text())["files"] == {"colmap": 3}
    (tmp_path / "colmap").chmod(0o700)
    assert publish(tmp_path, {"colmap/images/c.txt": "2"})[1] == []
    assert contents(tmp_path) == {"colmap/images/c.txt": "2"}
    assert (tmp_path / "colmap").stat().st_mode & 0o777 == 0o700
    publish(tmp_path, {})
    assert not (tmp_path / "colmap").exists()


def test_a_folder_that_the_user_added_to_is_kept(tmp_path):
    publish(tmp_path, {"colmap/a.txt": "1"})
    (tmp_path / "colmap/splats.txt").write_text("mine")
    publish(tmp_path, {"colmap/a.txt": "2"})
    kept = {"colmap.backup-1/a.txt": "1", "colmap.backup-1/splats.txt": "mine"}
    assert contents(tmp_path) == kept | {"colmap/a.txt": "2"}


def test_a_partial_run_goes_beside_earlier_results(tmp_path):
    assert publish(tmp_path, {"a.txt": "1"}, partial=True)[0] == tmp_path
    assert publish(tmp_path, {"a.txt": "2"}, partial=True)[0] == tmp_path / "partial"
    assert contents(tmp_path) == {"a.txt": "1", "partial/a.txt": "2"}


@pytest.mark.parametrize("failing", range(6))
def test_a_failure_at_any_move_restores_the_earlier_results(tmp_path, monkeypatch, failing):
    publish(tmp_path, earlier := {"a.txt": "1", "b.txt": "1"})
    summary, rename, moves = (tmp_path / SUMMARY).read_text(), Path.rename, iter(range(99))

    def interrupted(source, target):
        if next(moves) == failing:
            raise KeyboardInterrupt
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, {"a.txt": "22", "b.txt": "22"})
    assert (contents(tmp_path), (tmp_path / SUMMARY).read_text()) == (earlier, summary)


def test_a_summary_cannot_claim_files_outside_its_folder(tmp_path):
    (tmp_path / "outside.txt").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / SUMMARY).write_text(json.dumps({"files": {"../outside.txt": 4}}))
    publish(tmp_path / "out", {})
    assert contents(tmp_path) == {"outside.txt": "mine"}


def test_two_runs_cannot_share_a_folder_and_a_run_without_results_leaves_none(tmp_path):
    with ResultFolder(tmp_path / "out"), pytest.raises(InputError, match="another run"):
        publish(tmp_path / "out", {})
    assert not any(tmp_path.iterdir())


def test_a_result_keeps_the_mode_of_the_one_that_it_replaces(tmp_path):
    publish(tmp_path, {"a.txt": "1"})
    (tmp_path / "a.txt").chmod(0o600)
    publish(tmp_path, {"a.txt": "2"})
    assert (tmp_path / "a.txt").stat().st_mode & 0o777 == 0o600
