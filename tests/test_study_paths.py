"""A study's paths start from its own folder, wherever the command is given."""

import os
from pathlib import Path

import pytest
from support import g_at, standard_problem

import fastrel as fr


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    """The study's own, and a namesake on PATH."""
    for name, script in (
        ("study/solve", "cat deck mesh"),
        ("study/bin/solve", "cat deck mesh"),
        ("site/solve", "echo 0"),
    ):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "site"), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path / "study")
    Path("deck").write_text("{{x}}")
    Path("mesh").write_text("5")


def write_study(program):
    Path("a.toml").write_text(
        "[variables]\nx = { dist = 'normal', mean = 0, std = 1 }\n[model]\nlimit_state = 'u'\n[solver]\nname = 'u'\n"
        f"command = ['{program}']\ntemplate = './deck'\nfiles = ['mesh']\nfolder = 'runs'\nlog = 'log'"
    )


@pytest.mark.parametrize("program", ["./solve", ".//solve", "bin/solve", "../study/solve"])
def test_a_study_and_its_log_serve_from_any_folder(program, tmp_path):
    write_study(program)
    for folder, name in [("study", "a.toml"), (".", "study/a.toml"), ("study/bin", "../a.toml")]:
        os.chdir(tmp_path / folder)
        problem = fr.load_study(name, allow_commands=True).problem
        os.chdir(tmp_path / "site")
        assert g_at(problem, x=1.5) == [1.55]
    assert os.listdir() == ["solve"]
    assert len((tmp_path / "study/log").read_text().splitlines()) == 2


def test_a_namesake_does_not_stand_in_for_a_missing_program():
    write_study("./solve")
    os.remove("solve")
    with pytest.raises(fr.ModelError, match="could not be started"):
        g_at(fr.load_study("a.toml", allow_commands=True).problem, x=1.5)


@pytest.mark.parametrize(("program", "expected"), [(Path("./solve"), 1.55), ("./solve", 1.55), ("solve", 0)])
def test_only_a_bare_name_is_looked_for_on_the_path(program, expected):
    solver = fr.Solver([program], template="deck", files="mesh")
    assert g_at(standard_problem(solver), x=1.5) == [expected]
