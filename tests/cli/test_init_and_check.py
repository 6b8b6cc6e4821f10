import json
import math
import re
import tomllib
from pathlib import Path

import pytest

import raptor
from raptor.cli.application import run

MODEL = """
import raptor

net = raptor.Network("decay")
A, B = net.species(A={start}, B=0)
k, idle, sd_A = net.parameters(k=0.5, idle=0, sd_A=1)
net.reaction("A -> B", rate="k * A + idle", id="turn")
model = net.model()
"""
PROBLEM = """
model = "model.py"
data = "data.csv"
likelihood = "ode"
[parameters]
k = "lognormal(0, 1)"
[observables]
A = { sd = 2 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("model.py", MODEL.format(start=100))
    write("data.csv", "time,A\n1,60\n2,38\n")


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            run([str(each) for each in arguments])
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return out, err

    return call


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def written(name="problem.toml"):
    return tomllib.loads(Path(name).read_text(encoding="utf-8"))


def test_init_writes_a_problem_that_checks(command):
    write("data.csv", "Run 4\nAge (h);a [mM];OD 600\n1;60,5;3\n2;38;4\n")
    _, err = command("init", "model.py", "data.csv")
    keys = written()
    assert keys["columns"] == {"time": "Age (h)"}
    assert keys["parameters"] == {"k": "lognormal(log(0.5), 1)", "sd_A_": "lognormal(log(5.1), 1.5)"}
    assert keys["system_size"] == 1
    assert "columns not used: 'OD 600'" in err
    assert '# "OD 600" = { formula' in Path("problem.toml").read_text()
    assert math.isfinite(json.loads(command("check", "problem.toml", "--json")[0])["log_likelihood"])


def test_the_commented_examples_work_when_uncommented(command):
    write("data.csv", "batch,time,observable,value\nrun 1,1,A,60\nrun 2,1,B,40\n")
    command("init", "model.py", "data.csv")
    write(
        "problem.toml", re.sub(r"(?m)^# (\[|\w+ = (?!\"Age|\"log))", r"\1", Path("problem.toml").read_text())
    )
    problem = raptor.load("problem.toml")
    assert problem.prior.names == ("k", "idle", "sd_A_", "sd_B")
    assert [len(batch.actions) for batch in problem.batches] == [2, 2]
    assert list(problem.process_noise) == ["A"]


def test_amounts_that_are_not_counts_get_an_estimated_size(command):
    write("model.py", MODEL.format(start=1e-6))
    write("data.csv", "time,A\n-1,1e-6\n2,4e-7\n")
    command("init", "model.py", "data.csv")
    assert written()["parameters"]["size"] == "loguniform(1e+08, 1e+14)"
    assert raptor.load("problem.toml").batches[0].start_time == -1


def test_columns_match_the_names_that_a_model_shows(command):
    raptor.export_sbml(raptor.load_model("model.py"), "model.xml")
    write(
        "model.xml",
        Path("model.xml").read_text().replace('<species id="A"', '<species name="Glucose" id="A"'),
    )
    write("data.csv", "time,glucose (mM)\n1,60\n")
    command("init", "model.xml", "data.csv")
    assert written()["columns"] == {"A": "glucose (mM)"}


def test_a_file_for_each_batch_and_an_output_elsewhere(command):
    write("F4/offline.csv", "time,A\n1,60\n")
    write("F5/offline.csv", "time,A\n1,61\n")
    Path("out").mkdir()
    command("init", "model.py", "F4/offline.csv", "F5/offline.csv", "-o", "out/p.toml")
    assert written("out/p.toml")["model"] == "../model.py"
    assert [batch.name for batch in raptor.load("out/p.toml").batches] == ["F4", "F5"]


def test_init_takes_the_settings_that_a_table_needs(command):
    write("data.csv", 'when,Ä "x" \x1b\n2024-03-01 10:00,60\n')
    _, err = command("init", "model.py", "data.csv", status=2)
    assert "--column NAME=HEADER" in err
    assert not Path("problem.toml").exists()
    options = ["--column", "time=when", "--column", 'A=Ä "x" \x1b', "--table", "time_unit=h"]
    command("init", "model.py", "data.csv", *options, "--table", "start=2024-03-01T08:00")
    assert raptor.load("problem.toml").batches[0].measurements[0].time == 2


def test_init_overwrites_only_when_told_to(command):
    write("problem.toml", "# mine")
    assert "--force" in command("init", "model.py", "data.csv", status=2)[1]
    assert ".toml" in command("init", "model.py", "data.csv", "-o", "data.csv", "--force", status=2)[1]
    assert Path("problem.toml").read_text() == "# mine"
    command("init", "model.py", "data.csv", "--force")
    assert written()["model"] == "model.py"


def test_check_shows_what_was_understood(command):
    write("problem.toml", PROBLEM + '[[actions]]\ntime = [5, 6]\nset = { A = "2 * A" }\n')
    write("other.csv", "batch,time,A,pH\n[bold]\x1b[2J,1,60,7\n[bold]\x1b[2J,2,38,7\n")
    out, _ = command("check", "problem.toml", "--data", "other.csv")
    for part in ("lognormal(0, 1)  0.5", "[bold]\\x1b[2J", "38 to 60", "5, 6", "A = 2 * A", "not used: 'pH'"):
        assert part in out
    assert "\x1b" not in out
    residuals = [60 - 100 * math.exp(-0.5), 38 - 100 * math.exp(-1)]
    expected = sum(-(residual**2) / 8 - math.log(2 * math.sqrt(2 * math.pi)) for residual in residuals)
    assert float(out.split()[-1]) == pytest.approx(expected, abs=1e-4)
    report = json.loads(command("check", "problem.toml", "--json")[0])
    assert report["log_likelihood"] == pytest.approx(expected, abs=1e-4)
    assert [each["value"] for each in report["batches"]["default"]["measurements"]] == [60, 38]


def test_check_lists_the_faults_of_the_problem_and_of_its_table_at_once(command):
    write("problem.toml", PROBLEM.replace("lognormal", "lognormel") + "[initial]\nC = 1\n")
    write("data.csv", "time,A\n1,sixty\n2,3.8.\n")
    _, err = command("check", "problem.toml", status=2)
    for part in ("line 6, parameters.k", "initial.C", "data.csv, line 2", "data.csv, line 3"):
        assert part in err


def test_check_explains_an_impossible_likelihood(command):
    write("problem.toml", PROBLEM.replace('"ode"', '"lna"').replace("sd = 2", "sd = 0"))
    write("data.csv", "time,A\n0,99\n")
    out, err = command("check", "problem.toml", status=2)
    assert "Samples" in out
    assert "data.csv, line 2" in err
