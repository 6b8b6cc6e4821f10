"""The stochastic cases that simulate quickly, and a check that the judging can fail."""

from tests.conformance import stochastic_cases

QUICK = ["00001", "00011", "00019", "00025", "00028", "00029", "00031", "00032", "00033", "00037"]


def test_a_sample_of_the_stochastic_cases(shared):
    results = list(stochastic_cases.run(shared, QUICK))
    assert [(case, outcome) for case, outcome, _ in results] == [(case, "passed") for case in QUICK]


def test_a_rate_that_is_off_by_one_percent_is_wrong(shared):
    path = shared / "outside" / "sbml-stochastic" / "00001" / "00001-sbml-l3v2.xml"
    assert stochastic_cases.judge(path, {"Lambda": 0.101})[0] == "wrong"
