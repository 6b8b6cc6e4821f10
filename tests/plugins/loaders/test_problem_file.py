import pandas as pd
import pytest

import raptor
from raptor import RaptorError
from tests.problem.models import culture

FILE = """\
model = "model.xml"
data = "data.csv"
system_size = 200

[parameters]
K_glc = 3
mu_max = "lognormal(log(0.03), 0.5)"

[observables]
Cells = { sd = 0.1 }

[batches.B.initial]
Cells = { mean = 0.8, sd = 0.05 }

[[actions]]
time = [4, 8]
exchange = 0.5

[[actions]]
batch = "B"
time = 9
set = { Glucose = 12 }
"""


@pytest.fixture
def write(tmp_path):
    folder = tmp_path / "problem"
    folder.mkdir()
    with pytest.warns(raptor.RaptorWarning, match="uptake_q"):
        raptor.export_sbml(culture(), folder / "model.xml")
    (folder / "data.csv").write_text("batch,time,Cells\nA,0,1\nB,24,2\n")

    def write(text=FILE):
        (folder / "problem.toml").write_bytes(text.encode())
        return folder / "problem.toml"

    return write


def test_the_file_says_what_python_says(write):
    path = write()
    assert raptor.load(path) == raptor.Problem(
        path.parent / "model.xml",
        pd.read_csv(path.parent / "data.csv"),
        system_size=200,
        parameters={"K_glc": 3, "mu_max": "lognormal(log(0.03), 0.5)"},
        observables={"Cells": {"sd": 0.1}},
        batches={"B": {"initial": {"Cells": {"mean": 0.8, "sd": 0.05}}}},
        actions=[{"time": [4, 8], "exchange": 0.5}, {"batch": "B", "time": 9, "set": {"Glucose": 12}}],
    )


def test_a_byte_order_mark_and_windows_line_ends_change_nothing(write):
    assert raptor.load(write("\ufeff" + FILE.replace("\n", "\r\n"))) == raptor.load(write())


def test_overriding_data_is_relative_to_the_working_folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("batch,time,Cells\nB,1,7\n")
    (batch,) = raptor.load(write(), data="data.csv").batches
    assert [each.value for each in batch.measurements] == [7]


def test_other_data_may_lack_a_batch_or_an_observable_unless_it_could_be_misspelt(write):
    only_a = pd.DataFrame({"batch": ["A"], "time": [1], "Cells": [7]})
    glucose = {"observables": {"Glucose": {"sd": 1}}}
    with pytest.warns(raptor.RaptorWarning) as warned:
        problem = raptor.load(write(), data=only_a, **glucose)
    assert [str(each.message).split(",")[0] for each in warned] == [
        "the data has no values of 'Glucose'",
        "the data has no rows of batch 'B'",
    ]
    assert [len(batch.measurements) for batch in problem.batches] == [1, 0]
    with pytest.raises(RaptorError, match=r"no values of 'Glucose'.*'Glc'"):
        raptor.load(write(), data=only_a.assign(Glc=3), **glucose)
    with pytest.raises(RaptorError, match="no batch column"):
        raptor.load(write(), data=only_a.drop(columns="batch"))


def test_lists_of_columns_are_replicates_or_a_date_and_a_time(write):
    columns = '[columns]\ntime = ["Day", "Clock"]\nCells = ["Count 1", "Count 2"]\n'
    path = write(f'{FILE}\n{columns}\n[table]\ntime_unit = "h"\nstart = 2024-03-01T08:00:00\n')
    (path.parent / "data.csv").write_text("batch,Day,Clock,Count 1,Count 2\nB,2024-03-02,09:30,9,11\n")
    (batch,) = raptor.load(path).batches
    assert [(each.time, each.value) for each in batch.measurements] == [(25.5, 9), (25.5, 11)]


def test_overriding_a_section_keeps_its_other_entries(write):
    problem = raptor.load(write(), likelihood="ode", parameters={"inflow": 1, "K_glc": None})
    assert (problem.likelihood, problem.prior.names) == ("ode", ("mu_max",))
    assert list(problem.batches[0].parameters) == ["inflow"]


@pytest.mark.parametrize(("written", "chosen"), [("euler", "lna"), ("lna", "euler")])
def test_species_columns_are_exact_if_either_likelihood_is_euler(write, written, chosen):
    path = write(f'model = "model.xml"\ndata = "data.csv"\nlikelihood = "{written}"\n')
    problem = raptor.load(path, likelihood=chosen)
    assert (problem.likelihood, list(problem.observables)) == (chosen, ["Cells"])


def test_faults_come_with_file_line_and_key(write):
    text = FILE.replace("system_size", "system_sise").replace("0.03), 0.5", "0.03), -1")
    path = write(text.replace("sd = 0.05", "sd = -1").replace("time = 9", "time = 9\nkeep = []"))
    with pytest.raises(RaptorError) as raised:
        raptor.load(path)
    assert {line.split(": ")[0] for line in str(raised.value).splitlines()[1:]} == {
        f"- {path}, line 3, system_sise",
        f"- {path}, line 7, parameters.mu_max",
        f"- {path}, line 13, batches.B.initial.Cells.sd",
        f"- {path}, line 22, actions #2.keep",
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"lognormal(log(0.03), 0.5)"', "uniform(0, 1)", "not valid TOML.*line 7.*in quotes"),
        ("K_glc = 3", "K_glc = 3\nK_glc = 4", "given twice"),
        ("K_glc = 3", "K_glc =\u00a03", "no-break"),
        ('"data.csv"', "“data.csv”", "typographic"),
        ("200", "[" * 5000, "too deeply"),
        ("model.xml", "modle.xml", "line 1, model: .*does not exist"),
        ("data.csv", "dat.csv", "line 2, data: .*dat.csv"),
    ],
    ids=range(7),
)
def test_broken_files_get_one_message(write, old, new, message):
    with pytest.raises(RaptorError, match=message):
        raptor.load(write(FILE.replace(old, new)))


def test_every_reference_problem_loads(shared):
    paths = sorted(shared.glob("problems/*/problem.toml"))
    assert paths
    for path in paths:
        assert all(batch.measurements for batch in raptor.load(path).batches)
