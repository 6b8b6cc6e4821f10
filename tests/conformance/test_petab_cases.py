from tests.conformance.petab_cases import run_benchmarks, run_suite


def test_the_whole_suite_passes(shared):
    results = list(run_suite(shared))
    assert results
    assert [each for each in results if each[1] != "passed"] == []


def test_a_benchmark_of_each_kind_of_reference_agrees(shared):
    results = list(run_benchmarks(shared, ["Boehm_JProteomeRes2014", "Rahman_MBS2016"]))
    assert [outcome for _, outcome, _ in results] == ["passed", "passed"], results
