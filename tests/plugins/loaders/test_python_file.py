import sys

import pytest

from raptor import RaptorError
from tests.plugins.loaders.sbml_text import load

START = 'import raptor\nnet = raptor.Network("first")\nX = net.species(X=1)\n'


@pytest.mark.parametrize(
    ("ending", "chosen"),
    [
        ("", "first"),
        ("built = net.model()", "first"),
        ('model = raptor.Network("second").model()', "second"),
        ('if __name__ == "__main__":\n    raise SystemExit', "first"),
    ],
)
def test_which_model_is_taken(tmp_path, ending, chosen):
    assert load(tmp_path, START + ending, "model.py").id == chosen


def test_it_can_import_its_neighbours(tmp_path):
    (tmp_path / "neighbouring_rates.py").write_text("K = 4.0")
    before = list(sys.path)
    model = load(tmp_path, START + "from neighbouring_rates import K\nnet.parameters(k=K)", "model.py")
    assert (model.parameters[0].value.value, sys.path) == (4, before)


def test_each_model_gets_its_own_neighbours(tmp_path):
    for value in (1, 2):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "own_rates.py").write_text(f"K = {value}")
        model = load(folder, START + "from own_rates import K\nnet.parameters(k=K)", "model.py")
        assert model.parameters[0].value.value == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "net.reaction('X -> Y', k=1)", "model.py, line 4: reaction 'X -> Y': 'Y' is not a declared"),
        (START + "def f():\n    return 1 / 0\nf()", "line 5: ZeroDivisionError"),
        (START + "net.reaction(", "line 4: SyntaxError"),
        (START + "raise SystemExit(1)", "line 4: SystemExit"),
        (START + "net.reaction('X ->', k='kk')", "model.py: the rate of reaction .* unknown name 'kk'"),
        (START + "other = raptor.Network()", r"several models \(net, other\)"),
        ("x = 1", "defines no model"),
        (b"x = '\xff'", "model.py"),
    ],
)
def test_faults_give_one_message(tmp_path, text, message):
    with pytest.raises(RaptorError, match=message):
        load(tmp_path, text, "model.py")
