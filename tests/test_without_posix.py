"""All but a Solver works without the modules and names that only POSIX systems have."""

import sys

SCRIPT = """
import os, signal, sys
import numpy  # which knows that it is on Linux

sys.modules.update(dict.fromkeys("fcntl resource pwd grp termios pty".split()))
for name in '''fork register_at_fork killpg setsid getpgid getuid geteuid getgid chown fchown fchmod getxattr setxattr
    removexattr sched_getaffinity uname mkfifo pread pwrite lockf O_NONBLOCK O_DIRECTORY O_NOFOLLOW'''.split():
    vars(os).pop(name, None)
kept = "SIGABRT SIGFPE SIGILL SIGINT SIGSEGV SIGTERM SIG_DFL SIG_IGN".split()
for name in [name for name in vars(signal) if name.startswith(("SIG", "pthread_", "alarm")) and name not in kept]:
    delattr(signal, name)

from concurrent.futures import ThreadPoolExecutor

import fastrel as fr
from fastrel.cli import main

os.chdir(sys.argv[1])
for _ in range(2):
    assert main("run a.toml --allow-commands --method form --checkpoint saved --output out.json".split()) == 0
shard = "run a.toml --allow-commands --method monte_carlo --set samples=40 --seed 1 --shard 1/1 --output shard.json"
for command in (shard, "merge shard.json --allow-commands", "check a.toml --allow-commands", "info", "example tube"):
    assert main(command.split()) == 0
problem = fr.load_study("a.toml", allow_commands=True).problem
with ThreadPoolExecutor(2) as pool:
    assert fr.form(problem, executor=pool).beta == fr.load_results("out.json")[0].beta
try:
    fr.form(fr.Problem(fr.Solver(["echo", "{{x}}"], folder="runs"), problem.variables))
except fr.ModelError as error:
    print(error)
"""


def test_logs_checkpoints_and_the_command_work(site, tmp_path):
    (tmp_path / "model.py").write_text("def g(x):\n    return 0.5 - x\n")
    (tmp_path / "a.toml").write_text(
        "[variables]\nx = { dist = 'normal', mean = 0, std = 1 }\n"
        "[model]\nlimit_state = { python = 'model.py:g', log = 'calls.jsonl' }\n"
    )
    status, out, err = site.run(sys.executable, "-c", SCRIPT, tmp_path)
    assert (status, err) == (0, "")
    assert "a Solver needs a POSIX system" in out
    assert len((tmp_path / "calls.jsonl").read_text().splitlines()) > 40
