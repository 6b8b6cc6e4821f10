"""Runs the `raptor` command in this process."""

import json
from typing import NamedTuple

import pytest

from raptor.cli import main


class Done(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def run(capsys, *arguments):
    capsys.readouterr()
    with pytest.raises(SystemExit) as exited:
        main([str(argument) for argument in arguments])
    return Done(exited.value.code, *capsys.readouterr())
