"""A model that is another program, as the user describes it."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, TypeAlias

from fastrel import checks
from fastrel.errors import InputError, printable, shown, suggestion
from fastrel.model.external.evaluations import absolute, log_path
from fastrel.model.external.reading import Reading, expression
from fastrel.model.external.template import MAX_DIGITS, MAX_WIDTH, Template

Location: TypeAlias = str | os.PathLike[str]

STDOUT, STDERR = "fastrel.stdout", "fastrel.stderr"


class Solver:
    r"""A program that is run once for each point, in a new folder, and whose output holds one number or several.

    Use it as a limit state, a part of a system or a definition. It is never probed. A method's `workers` sets
    how many runs go at once. A run that fails is a `ModelError`, and keeps its folder.

    Parameters
    ----------
    command
        The program and its arguments, as a list. There is no shell. Arguments may hold placeholders.
    template
        One or more input files, written into the folder under their own names. `{{name}}` stands for a variable,
        a constant or a definition; `{{name:10.6}}` has a width and digits of its own; `{{name:5d}}` is whole.
    files
        Files to copy into the folder unchanged.
    output
        The file to read, within the folder. By default, the standard output.
    pattern, pick
        A regular expression with one group, around the number; by default, each word. If it can match more than
        once, `pick` is "first", "last", "min", "max" or "max_abs". For several numbers from one run, `pattern` is a
        dict by their names, which go in `define`; `pick` and `output` then hold for all, or are such dicts too.
    error_pattern
        A regular expression that marks a run as failed, if it is found in what the run prints or in `output`.
    digits, width
        The significant digits of each number, and the width of its field. One that does not fit is an error.
    timeout
        Seconds after which a run fails, and it and its children are ended.
    threads, environment
        The threads for each run, set through OMP_NUM_THREADS and its like; and further environment variables.
    folder, keep
        Where the runs' folders are made, by default among the temporary files; and whether to keep them all.
    log
        A file that records each finished run, and spares it next time.
    revision
        A log or a checkpoint is refused once the command or its files change, or once a stored point gives
        another value. A `revision` stands in for that run, and they are refused when it changes.
    retries
        How many times a failed run is started again.
    on_failure
        "raise", or "nan" to leave a point without a value if all its runs fail. A method's `on_nan="fail"` then
        counts it as a failure, and warns.

    Examples
    --------
    Any program will do. Here it is Python, which gets the numbers as arguments and prints g.

    >>> import fastrel as fr
    >>> import sys
    >>> solver = fr.Solver([sys.executable, "-c", "print('g =', {{r}} - {{s}})"], pattern=r"g = (\S+)")
    >>> variables = {"r": fr.Normal(mean=30, std=3), "s": fr.Normal(mean=15, std=4)}
    >>> round(fr.form(fr.Problem(solver, variables)).beta, 3)
    3.0

    A finite-element program takes a template and writes a file, as in
    `Solver(["ccx", "beam"], template="beam.inp", output="beam.dat", pattern=r"^ +9 +\S+ +(\S+)")`.
    """

    def __init__(
        self,
        command: Sequence[Location],
        *,
        template: Location | Sequence[Location] = (),
        files: Location | Sequence[Location] = (),
        output: str | Mapping[str, str] | None = None,
        pattern: str | Mapping[str, str] | None = None,
        pick: str | Mapping[str, str] = "only",
        error_pattern: str | None = None,
        digits: int = 13,  # the most that always fit in 20 characters, after which some solvers stop reading
        width: int | None = None,
        timeout: float | None = None,
        threads: int = 1,
        environment: Mapping[str, str] | None = None,
        folder: Location | None = None,
        keep: bool = False,
        log: Location | None = None,
        revision: str | None = None,
        retries: int = 0,
        on_failure: str = "raise",
    ) -> None:
        digits = checks.count(digits, "digits", most=MAX_DIGITS)
        width = None if width is None else checks.count(width, "width", most=MAX_WIDTH)
        self._command = program, *arguments = _words(command)
        # Path("./solve") reads as "solve".
        is_path = os.sep in program or (isinstance(command[0], os.PathLike) and os.path.isfile(program))
        self._program = str(absolute(program, "The program")) if is_path else program
        # A word of a command has no columns to line up with.
        self._arguments = [Template(word, f"the argument {shown(word)}", None, digits) for word in arguments]
        sources, self._files = _files(template, "template"), _files(files, "files")
        self._templates = {p.name: Template(_text(p), shown(p.name), width, digits) for p in sources}
        self._readings = _readings(output, pattern, pick, [path.name for path in sources + self._files])
        """For each output, its file and how to read it there. A lone one has the name ""."""
        self._error_pattern = None if error_pattern is None else expression(error_pattern, "error_pattern")
        self._timeout = None if timeout is None else checks.positive(timeout, "timeout")
        self._threads = checks.count(threads, "threads")
        self._environment = _environment({} if environment is None else environment)
        self._folder = None if folder is None else absolute(folder, "folder")
        self._keep = checks.truth(keep, "keep")
        self._log, self._revision = log_path(log, revision), revision
        self._retries = checks.count(retries, "retries", least=0)
        self._on_failure = checks.one_of(on_failure, "on_failure", ("raise", "nan"))
        self._digits: dict[str, int] = {}
        """For each input, in the order of the names, the most digits with which it is written."""
        fields = [field for each in (*self._templates.values(), *self._arguments) for field in each.fields]
        for field in sorted(fields, key=lambda field: field.name):
            own = MAX_DIGITS if field.is_whole else field.digits
            self._digits[field.name] = max(own, self._digits.get(field.name, 0))
        if not fields:
            raise InputError("The solver has no input: put a placeholder such as {{load}} in its template.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_reading" in state:  # as pickled by the first release
            state["_readings"] = {"": (state.pop("_output"), state.pop("_reading"))}
        vars(self).update({"_retries": 0, "_on_failure": "raise"} | state)

    def __repr__(self) -> str:
        return f"Solver({self._command!r})"


def _is_text(value: object) -> bool:
    return isinstance(value, str) and "\0" not in value


def _words(command: object) -> list[Any]:
    if isinstance(command, list | tuple):
        words = [os.fspath(word) if isinstance(word, os.PathLike) else word for word in command]
        if words and words[0] and all(map(_is_text, words)):
            return words
    raise InputError(
        f'command must be a list of words such as ["ccx", "beam"], as no shell reads it; got {shown(command)}.'
    )


def _files(stated: object, name: str) -> list[Path]:
    paths = [absolute(each, name) for each in (stated if isinstance(stated, list | tuple) else [stated])]
    for path in paths:
        if not os.path.isfile(path) or not os.access(path, os.R_OK):
            raise InputError(f"{name}: {printable(str(path))} is not a file that can be read.")
    return paths


def _text(path: Path) -> str:
    """Bytes that are not UTF-8, and line ends, come back out as they went in."""
    return path.read_bytes().decode(errors="surrogateescape")


def _readings(output: Any, pattern: Any, pick: Any, inputs: list[str]) -> dict[str, tuple[str, Reading]]:
    if not isinstance(pattern, Mapping):
        return {"": (_output_name(output, inputs), Reading(pattern, pick))}
    if not pattern or not all(isinstance(name, str) and name.isidentifier() for name in pattern):
        raise InputError(f"The keys of pattern must name the outputs, got {shown(list(pattern))}.")
    files, picks = _for_each(pattern, "output", output), _for_each(pattern, "pick", pick)
    readings = {}
    for name in sorted(pattern):  # so that a log does not depend on their order
        try:
            readings[name] = (
                _output_name(files.get(name), inputs),
                Reading(pattern[name], picks.get(name, "only")),
            )
        except InputError as error:
            raise InputError(f"For the output {shown(name)}: {error}") from None
    return readings


def _for_each(names: Collection[str], option: str, stated: object) -> Mapping[str, Any]:
    if not isinstance(stated, Mapping):
        return dict.fromkeys(names, stated)
    for name in (name for name in stated if name not in names):
        raise InputError(f"{option} has a key {shown(name)}, which pattern lacks.{suggestion(name, names)}")
    return stated


def _output_name(output: object, inputs: list[str]) -> str:
    taken = [*inputs, STDOUT, STDERR]
    for name in (name for name in taken if taken.count(name) > 1):
        raise InputError(f"Two files in the solver's folder would be named {shown(name)}.")
    if output is None:
        return STDOUT
    path = PurePath(str(output))
    if not _is_text(output) or path.is_absolute() or ".." in path.parts or not path.name:
        raise InputError(f"output must name a file within the run's own folder, got {shown(output)}.")
    if str(path) in inputs:
        raise InputError(f"output, {shown(output)}, is an input too, so a run that did nothing would pass.")
    return str(path)


def _environment(stated: object) -> dict[str, str]:
    if isinstance(stated, Mapping) and all(
        _is_text(name) and _is_text(value) and name and "=" not in name for name, value in stated.items()
    ):
        return dict(stated)
    raise InputError(f"environment must map names to text, got {shown(stated)}.")
