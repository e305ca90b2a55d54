"""`fastrel info`."""

import argparse
import sys

from fastrel.cli.status import Status
from fastrel.kernels.cpu import available_paths, cpu_path
from fastrel.kernels.workers import available_workers
from fastrel.study.terminal import write_lines
from fastrel.study.versions import versions


def info(_: argparse.Namespace) -> Status:
    rows = {
        **versions(),
        "CPU path": f"{cpu_path()} (available: {', '.join(available_paths())})",
        "workers": str(available_workers()),
    }
    write_lines("\n".join(f"{name:<10}{value}" for name, value in rows.items()), sys.stdout)
    return Status.DONE
