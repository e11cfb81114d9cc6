import errno
import subprocess
import sys

import pytest

from nasr_jax.files.atomic import atomic_file, atomic_folder, write_json, write_text


def names(folder):
    return [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*"))]


def interrupted(writing, name=""):
    with writing as temporary:
        (temporary / name).write_text("half")
        raise KeyboardInterrupt


def test_an_interrupted_file_leaves_the_old_one_and_no_litter(tmp_path):
    write_text(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt):
        interrupted(atomic_file(tmp_path / "a.txt"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path):
    write_text(tmp_path / "set/old", "")
    with pytest.raises(KeyboardInterrupt):
        interrupted(atomic_folder(tmp_path / "set"), "new")
    assert names(tmp_path) == ["set", "set/old"]
    with atomic_folder(tmp_path / "set") as temporary:
        (temporary / "new").touch()
    assert names(tmp_path) == ["set", "set/new"]


def test_json_is_strict(tmp_path):
    with pytest.raises(ValueError, match="JSON"):
        write_json(tmp_path / "a.json", {"loss": float("nan")})
    assert not list(tmp_path.iterdir())


WRITER = """
import sys, pathlib
from nasr_jax.files.atomic import atomic_file, atomic_folder
with atomic_folder(pathlib.Path("run")) as folder, atomic_file(pathlib.Path("map.png")) as file:
    (folder / "trips").write_text("half")
    file.write_text("half")
    print(flush=True)
    sys.stdin.readline()
"""


@pytest.mark.parametrize("killed", [True, False])
def test_the_next_write_clears_what_a_killed_writer_left_and_spares_a_live_one(tmp_path, killed):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        if killed:
            writer.kill()
            writer.wait()
        write_text(tmp_path / "other", "")
    assert names(tmp_path) == (["other"] if killed else ["map.png", "other", "run", "run/trips"])


def test_a_write_spares_another_in_the_same_process(tmp_path):
    with atomic_folder(tmp_path / "run") as folder:
        (folder / "trips").touch()
        write_text(tmp_path / "other", "")
    assert names(tmp_path) == ["other", "run", "run/trips"]


def test_clearing_takes_what_an_earlier_release_left_and_nothing_of_the_users(tmp_path):
    for name in (".partial-0123abcd-run", ".partial-notes", "mine"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "a").touch()
    (tmp_path / ".partial-11111111-link").symlink_to(tmp_path / "mine")
    write_text(tmp_path / "other", "")
    assert names(tmp_path) == [".partial-notes", ".partial-notes/a", "mine", "mine/a", "other"]


def test_a_folder_that_was_moved_aside_comes_back_unless_it_was_replaced(tmp_path):
    for name in (".replaced-00000000-a/old", ".partial-00000000-a/new", ".replaced-11111111-b/old", "b/new"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    write_text(tmp_path / "other", "")
    assert names(tmp_path) == ["a", "a/old", "b", "b/new", "other"]


def test_without_file_locks_writing_works_and_nothing_is_cleared(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", refuse)
    (tmp_path / ".partial-0123abcd-run").mkdir()
    write_text(tmp_path / "other", "")
    assert names(tmp_path) == [".partial-0123abcd-run", "other"]
