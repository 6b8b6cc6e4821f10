import dataclasses
import math
import pickle

import pandas as pd
import pytest

import raptor
from raptor import Problem, RaptorError, RaptorWarning
from raptor.model.parser import parse
from raptor.plugin import Batch, Initial, Input, Measurement, Observable, Parameter, number, symbol
from tests.problem.models import culture, problem, samples


def test_sections_merge_into_each_batch():
    made = problem(
        start_time=-1,
        parameters={"K_glc": 3, "mu_max": "uniform(0, 1)", "seed": 0.5, "inflow": "K_glc / 100"},
        initial={"Cells": {"mean": "seed", "sd": 0.1}, "Glucose": 25},
        batches={"B": {"start_time": -2, "parameters": {"mu_max": 0.05}, "initial": {"Cells": 0.8}}},
    )
    first, second = made.batches
    assert (first.name, first.start_time, second.name, second.start_time) == ("A", -1, "B", -2)
    assert dict(first.parameters) == {"K_glc": number(3), "seed": number(0.5), "inflow": parse("K_glc / 100")}
    assert dict(second.parameters) == {**first.parameters, "mu_max": number(0.05)}
    assert dict(first.initial) == {
        "Cells": Initial(symbol("seed"), number(0.1)),
        "Glucose": Initial(number(25)),
    }
    assert second.initial["Cells"] == Initial(number(0.8))
    assert second.measurements == (Measurement(0, "Cells", 0.9), Measurement(24, "Cells", 1.7))
    assert any("known exactly" in note for note in made.notes)


def test_nominal_values_are_the_models_or_else_the_medians():
    made = problem(
        parameters={
            "mu_max": "uniform(0, 1)",
            "uptake": {"q": "uniform(0, 1)"},  # as TOML reads uptake.q
            "tank": {"prior": "lognormal(0, 1)", "nominal": 5},
            "typical": 4,
            "half": "typical / 2",
            "seed": {"prior": "lognormal(log(half), mu_max)", "per_batch": True},
        },
        initial={"Cells": "seed"},
    )
    nominal = dict(zip(made.prior.names, made.prior.nominal, strict=True))
    assert nominal == pytest.approx({"mu_max": 0.03, "uptake.q": 0.06, "tank": 5, "seed[A]": 2, "seed[B]": 2})
    assert made.estimated[-1].arguments == (number(math.log(2)), symbol("mu_max"))


def test_batches_come_from_the_data_the_plans_or_without_data_from_any_mention():
    assert [b.name for b in problem(data=samples().drop(columns="batch")).batches] == ["default"]
    assert [b.name for b in problem(batches={"C": {"planned": True}}).batches] == ["A", "B", "C"]
    assert [b.name for b in problem(data=None).batches] == ["default"]
    assert problem(data=[]) == problem(data=None)
    actions = [{"batch": 1, "time": 1, "exchange": 0.5}]
    assert [b.name for b in problem(data=None, batches={"X": {}}, actions=actions).batches] == ["1", "X"]


def test_the_datas_batches_are_spelt_as_the_problems():
    made = problem(data=samples().replace("A", "a "), actions=[{"batch": "A", "time": 1, "exchange": 0.5}])
    assert [(batch.name, len(batch.actions)) for batch in made.batches] == [("A", 1), ("B", 0)]


def test_under_euler_species_columns_need_no_entry():
    made = problem(likelihood="euler", observables=None, data=samples().assign(Glucose=3.0))
    assert dict(made.observables) == {name: Observable(name, symbol(name)) for name in ("Cells", "Glucose")}


def test_flows_are_marked():
    assert [each.is_flow for each in problem(flows=["supply"]).model.reactions] == [False, False, True]


def test_inputs_come_inline_from_frames_and_from_files(tmp_path):
    inline = problem(inputs={"inflow": {"time": [0, 5], "value": [1, 2], "interpolation": "linear"}})
    assert inline.batches[1].inputs["inflow"] == Input((0, 5), (1, 2), "linear")
    frame = pd.DataFrame({"batch": ["B", "A", "A"], "time": [0, 5, 0], "pump": [3.0, 2.0, 1.0]})
    frame.to_csv(tmp_path / "feeds.csv", index=False)
    for source in (frame, tmp_path / "feeds.csv"):
        made = problem(inputs={"inflow": {"file": source, "column": "pump"}})
        assert [b.inputs["inflow"] for b in made.batches] == [Input((0, 5), (1, 2)), Input((0,), (3,))]


def test_a_batch_that_fixes_an_input_does_not_follow_the_general_table():
    made = problem(inputs={"inflow": {"time": 0, "value": 1}}, batches={"B": {"parameters": {"inflow": 0}}})
    assert [list(batch.inputs) for batch in made.batches] == [["inflow"], []]


def test_a_network_and_its_symbols_may_stand_for_a_model_and_formulas():
    net = raptor.Network()
    x, k = net.species(X=5), net.parameters(k=1)
    net.reaction("X ->", k=k)
    made = Problem(net, parameters={k: "gamma(2, 1)"}, observables={x: {"sd": 0.1 * x}})
    assert (made.prior.names, made.observables["X"].sd) == (("k",), parse("0.1 * X"))


STEP = {"time": [0], "value": [1]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observabels": {}}, "unknown key 'observabels'. Did you mean 'observables'"),
        ({"model": None}, "names no model"),
        ({"model": 3}, "must be a model file's path"),
        ({"likelihood": "Euler", "observables": None}, "Did you mean 'euler'"),
        ({"system_size": 0}, "system_size: must be positive"),
        ({"system_size": "omega"}, "unknown name 'omega'"),
        ({"start_time": 1}, "row.*before the start"),
        ({"start_time": "soon"}, "start_time: must be a number"),
        ({"flows": ["suply"]}, "Did you mean 'supply'"),
        ({"columns": {"Cels": "x"}}, "columns.Cels: .*Did you mean 'Cells'"),
        ({"table": {"decimals": ","}}, "Did you mean 'decimal'"),
        ({"parameters": [1]}, "must be a table of keys"),
        ({"parameters": {"mu_mx": "uniform(0, 1)"}}, "no parameter 'mu_mx'.*Did you mean 'mu_max'"),
        ({"parameters": {"q": 1}}, "uptake.q"),
        ({"parameters": {"system_size": 5}}, "above the first"),
        ({"parameters": {"mu": 1}}, "defined by the rule"),
        ({"parameters": {"growth": 1}}, "is a reaction"),
        ({"parameters": {"Cells": "uniform(0, 1)"}}, r"is a species.*\[initial\]"),
        ({"parameters": {"mu_max": True}}, "must be a number or a formula"),
        ({"parameters": {"mu_max": math.nan}}, "finite"),
        ({"parameters": {"mu_max": "unifrom(0, 1)"}}, "Did you mean 'uniform'"),
        ({"parameters": {"mu_max": "uniform(1, 0)"}}, "parameters.mu_max: .*less than b"),
        ({"parameters": {"mu_max": {"prior": "normal(0, 1)", "lowr": 0}}}, "Did you mean 'lower'"),
        ({"parameters": {"mu_max": {"lower": 0}}}, "needs a prior"),
        ({"parameters": {"mu_max": "normal(mean, 1)"}}, "unknown name 'mean'"),
        ({"parameters": {"mu_max": "normal(Cells, 1)"}}, "changes over time"),
        ({"parameters": {"mu_max": "K_glc", "K_glc": "mu_max"}}, "circle"),
        ({"parameters": {"inflow": "2 * Glucose"}}, "worked out once"),
        ({"parameters": {"tank": 0}}, "size must be positive"),
        (
            {"parameters": {"mu_max": "normal(K_glc, 1)"}, "batches": {"A": {"parameters": {"K_glc": 1}}}},
            "a batch sets for itself",
        ),
        ({"initial": {"Cels": 1}}, "Did you mean 'Cells'"),
        ({"initial": {"Carbon": 1}}, "defined by the rule"),
        ({"initial": {"Cells": {"sd": -1}}}, "initial.Cells.sd: must be zero or more"),
        ({"initial": {"K_glc": {"sd": 1}}}, "no state"),
        ({"process_noise": {"K_glc": 1}}, "no state"),
        ({"process_noise": {"Cells": "0.1 * t"}}, "For time, write 'time'"),
        ({"observables": None}, r"no \[observables\]"),
        ({"observables": {"Cells": {"std": 1}}}, "Did you mean 'sd'"),
        ({"observables": {"Cells": 0.1}}, "must be a table of keys"),
        ({"observables": {"Cells": {"sd": 1, "scale": "ln"}}}, "unknown scale 'ln'"),
        ({"observables": {"Cells": {"sd": 1}, "Glucose": {"sd": 1}}}, "no values of 'Glucose'"),
        (
            {"observables": {"Cells": {"sd": 1, "scale": "log"}}, "data": samples().replace(1.7, 0)},
            "row 3.*log scale",
        ),
        ({"inputs": {"inflw": STEP}}, "Did you mean 'inflow'"),
        ({"inputs": {"Glucose": STEP}}, "only a parameter"),
        ({"inputs": {"inflow": 3}}, "a constant belongs"),
        ({"inputs": {"inflow": {"time": [1, 0], "value": [1, 2]}}}, "must increase"),
        ({"inputs": {"inflow": {"time": [0, 1], "value": [1]}}}, "2 times and 1 values"),
        ({"inputs": {"inflow": STEP | {"interpolation": "cubic"}}}, "unknown interpolation"),
        ({"inputs": {"inflow": STEP}, "parameters": {"inflow": "uniform(0, 1)"}}, "is estimated"),
        ({"batches": {"C": {}}}, "unknown batch 'C'.*planned = true"),
        ({"batches": {"A": {"parameters": {"mu_max": "uniform(1, 0)"}}}}, r"mu_max\[A\].*less than b"),
        ({"initial": {"Cells": "uniform(0, 1)"}}, r"a prior goes under \[parameters\]"),
        ({"batches": {"A": {"parameters": {"s": 1}}}, "initial": {"Cells": "s"}}, "no value.* in batch 'B'"),
        ({"data": [samples(), samples().drop(columns="batch")]}, "names no batch"),
    ],
)
def test_each_fault_gets_one_clear_message(keys, message):
    with pytest.raises(RaptorError, match=message) as raised:
        problem(**keys)
    assert "faults" not in str(raised.value)


def test_a_value_that_the_model_lacks_must_be_given():
    model = culture()
    model = dataclasses.replace(model, parameters=(Parameter("mu_max", None), *model.parameters[1:]))
    with pytest.raises(RaptorError, match="'mu_max' has no value"):
        problem(model=model)
    assert problem(model=model, parameters={"mu_max": "uniform(0, 1)"}).prior.nominal.tolist() == [0.5]


def test_all_faults_are_reported_at_once():
    with pytest.raises(RaptorError, match="has 5 faults") as raised:
        problem(
            parameters={"mu_max": "uniform(1, 0)", "K_glc": "normal(0, -1)", "noise": "1 +"},
            observables={"Cells": {"sd": "noise * Cels"}},
            batches={"C": {}},
        )
    places = {line.split(":")[0] for line in str(raised.value).splitlines()[1:]}
    keys = ["parameters.mu_max", "parameters.K_glc", "parameters.noise", "observables.Cells.sd", "batches.C"]
    assert places == {f"- {key}" for key in keys}


def test_what_has_no_effect_gets_a_warning():
    with pytest.warns(RaptorWarning, match="no parameter 'spare'"):
        assert problem(parameters={"spare": "gamma(2, 1)"}).prior.names == ("spare",)
    with pytest.warns(RaptorWarning, match="no values of 'Glucose'"):
        problem(
            data=samples().assign(Glucose=math.nan), observables={"Cells": {"sd": 1}, "Glucose": {"sd": 1}}
        )


def test_problems_are_immutable_and_pickle():
    made = problem(parameters={"mu_max": "uniform(0, 1)"})
    with pytest.raises(dataclasses.FrozenInstanceError):
        made.likelihood = "ode"
    copy = pickle.loads(pickle.dumps(made))
    assert (copy, hash(copy), copy.prior.names) == (made, hash(made), ("mu_max",))


def test_parts_are_checked_too():
    made = Problem.from_parts(model=culture())
    assert (made.batches, made.prior.names) == ((Batch("default"),), ())
    assert (made.replace(likelihood="ode").likelihood, made.likelihood) == ("ode", "lna")
    with pytest.raises(RaptorError, match="unknown observable 'y'"):
        made.replace(batches=[Batch("A", measurements=(Measurement(0, "y", 1),))])
    with pytest.raises(RaptorError, match="two batches"):
        made.replace(batches=[Batch("A"), Batch("A")])
    with pytest.raises(RaptorError, match="Did you mean 'batches'"):
        made.replace(batch=[])
    for keys in (
        {"observables": {"Cells": {"sd": 1}}},
        {"process_noise": {"Cells": 1}},
        {"batches": {"A": {}}},
    ):
        with pytest.raises(RaptorError, match="as the problem file does"):
            made.replace(**keys)


def test_an_observable_without_an_sd_is_exact_with_a_warning():
    with pytest.warns(RaptorWarning, match="observables.Cells: there is no sd"):
        assert problem(observables={"Cells": {}}) == problem(observables={"Cells": {"sd": 0}})


def test_a_batch_can_have_a_prior_of_its_own():
    own = problem(
        parameters={"mu_max": "uniform(0, 1)"}, batches={"B": {"parameters": {"mu_max": "gamma(2, 9)"}}}
    )
    assert (own.prior.names, own.prior.nominal.tolist()) == (("mu_max", "mu_max[B]"), [0.03, 0.03])
    each = problem(parameters={"mu_max": {"prior": "uniform(0, 1)", "per_batch": True}})
    expected = each.log_likelihood({"mu_max[A]": 0.02, "mu_max[B]": 0.04})
    assert own.log_likelihood({"mu_max": 0.02, "mu_max[B]": 0.04}) == pytest.approx(expected)


def test_the_times_of_data_and_of_schedules_must_be_in_one_unit():
    keys = {
        "data": samples().rename(columns={"time": "time (h)"}),
        "actions": [{"file": pd.DataFrame({"time (d)": [1.1]}), "exchange": 0.5}],
    }
    with pytest.raises(RaptorError, match=r"different units.* in h, .* in d"):
        problem(**keys)
    assert problem(table={"time_unit": "h"}, **keys).batches[0].actions[0].time == 26.4


def test_a_schedule_need_not_have_the_datas_header_for_time():
    made = problem(
        data=samples().rename(columns={"time": "Time (h)"}),
        columns={"time": "Time (h)"},
        inputs={"inflow": pd.DataFrame({"Time [h]": [0], "inflow": [1]})},
    )
    assert not [note for note in made.notes if "there is no" in note]


def test_a_tables_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    samples().to_csv(tmp_path / "data.csv", index=False)
    assert problem(data="~/data.csv") == problem()


def test_a_lognormal_prior_that_lacks_its_log_gets_a_warning():
    with pytest.warns(RaptorWarning, match=r"write lognormal\(log\(0.03\), 0.5\)"):
        problem(parameters={"mu_max": "lognormal(0.03, 0.5)"})
    for meant in ("lognormal(log(0.03), 0.5)", "lognormal(0, 1)", "lognormal(-3.5, 0.5)"):
        assert not any("median" in note for note in problem(parameters={"mu_max": meant}).notes)


def test_a_warning_is_laid_to_the_callers_line():
    with pytest.warns(RaptorWarning, match="no effect") as heard:
        problem(parameters={"spare": 1})
    assert heard[0].filename.endswith("models.py")


def test_a_name_without_a_value_may_be_a_slip_of_case():
    net = raptor.Network("slip")
    net.species(Cells=1)
    net.parameters(Kh=1, KH=None)
    net.reaction("Cells ->", rate="KH * Cells")
    with pytest.raises(RaptorError, match="slip for 'Kh'"):
        problem(model=net.model())
