"""Networks on which exact simulation is timed."""

from typing import NamedTuple

POINTS = 10


class Network(NamedTuple):
    """Mass-action reactions, as (constant, reactants, products). Paths are long, so events dominate."""

    reactions: list
    start: dict
    end: float
    runs: int


def ring(size):
    reactions = [(1.0, [f"X{i}"], [f"X{(i + 1) % size}"]) for i in range(size)]
    reactions += [
        (1e-3, [f"X{i}", f"X{(i + 7) % size}"], [f"X{(i + 3) % size}", f"X{(i + 4) % size}"])
        for i in range(size)
    ]
    return Network(reactions, {f"X{i}": 1000 for i in range(size)}, 25 / size, 40)


NETWORKS = {
    "birth and death": Network([(1e4, [], ["X"]), (1.0, ["X"], [])], {"X": 0}, 25, 40),
    "enzyme": Network(
        [(1e-7, ["E", "S"], ["C"]), (0.005, ["C"], ["E", "S"]), (0.01, ["C"], ["E", "P"])],
        {"E": 500_000, "S": 400_000, "C": 600_000, "P": 0},
        30,
        40,
    ),
    "gene network": Network(
        [
            (1e-4, ["G", "P2"], ["B"]),
            (0.7, ["B"], ["G", "P2"]),
            (0.35, ["G"], ["G", "R"]),
            (0.2, ["R"], ["R", "P"]),
            (1e-4, ["P", "P"], ["P2"]),
            (0.9, ["P2"], ["P", "P"]),
            (0.3, ["R"], []),
            (0.1, ["P"], []),
        ],
        {"G": 5000, "B": 5000, "R": 8000, "P": 8000, "P2": 8000},
        15,
        30,
    ),
    "ring of 10": ring(10),
    "ring of 50": ring(50),
}


def model_of(network):
    import raptor  # which rebop's processes do without

    net = raptor.Network("benchmark")
    net.species(**network.start)
    for constant, reactants, products in network.reactions:
        factors = [f"({name} - {reactants[:place].count(name)})" for place, name in enumerate(reactants)]
        rate = " * ".join([repr(constant), *factors]).replace(" - 0)", ")")
        net.reaction(f"{' + '.join(reactants)} -> {' + '.join(products)}", rate=rate)
    return net.model()
