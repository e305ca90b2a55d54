"""What `--output` and `--report` do to the file, link or stream that they name."""

import json
import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest
from support import study_path

from fastrel.cli import main
from fastrel.study.writing import write_whole

FORM = ["run", str(study_path("product")), "--method", "form"]
ACCESS_LIST = "system.posix_acl_access"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def old_file(mode):
    Path("old").write_text("old")
    os.chmod("old", mode)
    return Path("old")


def mode_of(file):
    return os.stat(file).st_mode & 0o777


def test_standard_output_is_added_to_a_job_s_log():
    with open("log", "wb", buffering=0) as log:
        log.write(b"before\n")
        subprocess.run(
            [sys.executable, "-m", "fastrel", *FORM, "--output", "/dev/stdout"], stdout=log, check=True
        )
        log.write(b"after\n")
    text = Path("log").read_text()
    assert (text[:7], text[-6:]) == ("before\n", "after\n")
    assert json.loads(text[text.index("{") : -6])["results"][0]["method"] == "form"


@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link"])
def test_a_descriptor_is_written_at_its_position(name):
    with open("log", "wb", buffering=0) as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        log.write(b"before\n")
        write_whole(name.format(log.fileno()), "text")
        log.write(b"after\n")
    assert Path("log").read_text() == "before\ntext\nafter\n"


def test_the_descriptor_of_another_process_is_added_to():
    with (
        old_file(0o644).open("a") as log,
        subprocess.Popen("cat", stdin=subprocess.PIPE, stdout=log) as other,
    ):
        write_whole(f"/proc/{other.pid}/fd/1", "text")
    assert Path("old").read_text() == "oldtext\n"


def test_what_cannot_be_written_is_refused_before_the_run(capsys):
    os.symlink("loop", "loop")
    with old_file(0o644).open() as reader:
        for name in (f"/dev/fd/{reader.fileno()}", "/dev/fd/987", "loop", "old/new", "x" * 300):
            assert main([*FORM, "--output", name]) == 2
            assert not capsys.readouterr().out


def test_a_fifo_stays_one():
    os.mkfifo("fifo")
    with open(os.open("fifo", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert main([*FORM, "--output", "fifo"]) == 0
        assert json.load(reader)["results"]
    assert Path("fifo").is_fifo()


@pytest.mark.parametrize("target", ["old", "new"])
def test_a_link_stays_one(target):
    old_file(0o600)
    os.symlink(target, "link")
    write_whole("link", "text")
    assert (os.readlink("link"), Path(target).read_text(), mode_of("old")) == (target, "text\n", 0o600)


def test_a_new_file_has_the_usual_mode():
    Path("usual").touch()
    write_whole("new", "text")
    assert mode_of("new") == mode_of("usual")


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o666], ids=oct)
def test_a_file_keeps_its_mode_and_its_draft_starts_private(mode, monkeypatch):
    seen, fchown = set(), os.fchown
    monkeypatch.setattr(os, "fchown", lambda draft, *ids: seen.add(mode_of(draft)) or fchown(draft, *ids))
    assert main([*FORM, "--output", str(old_file(mode))]) == 0
    assert (mode_of("old"), seen, os.listdir()) == (mode, {0o600}, ["old"])


@pytest.fixture
def other_group():
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {os.getegid()}
    return min(groups) if groups else pytest.skip("needs a second group")


def test_a_file_keeps_its_group(other_group):
    os.chown(old_file(0o640), -1, other_group)
    write_whole("old", "text")
    assert (os.stat("old").st_gid, mode_of("old")) == (other_group, 0o640)


@pytest.mark.parametrize(("before", "after"), [(0o640, 0o600), (0o664, 0o644), (0o604, 0o600)])
def test_another_group_gains_no_rights(before, after, other_group, monkeypatch):
    def refuse(*_):
        raise PermissionError

    os.chown(old_file(before), -1, other_group)
    monkeypatch.setattr(os, "fchown", refuse)
    write_whole("old", "text")
    assert mode_of("old") == after


def test_a_file_keeps_its_access_list_and_does_not_gain_its_folder_s():
    owner, user, group, mask, others = 1, 2, 4, 16, 32
    entries = [(owner, 6, -1), (user, 4, 4321), (group, 0, -1), (mask, 4, -1), (others, 0, -1)]
    one_reader = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    old_file(0o640)
    try:
        os.setxattr(".", "system.posix_acl_default", one_reader)
    except (OSError, AttributeError):
        pytest.skip("needs access lists")
    write_whole("old", "text")
    assert ACCESS_LIST not in os.listxattr("old")
    os.removexattr(".", "system.posix_acl_default")
    os.setxattr("old", ACCESS_LIST, one_reader)
    write_whole("old", "text")
    assert os.getxattr("old", ACCESS_LIST) == one_reader
