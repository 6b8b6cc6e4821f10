"""Small models and data that the tests of problems share."""

import pandas as pd

from raptor import Model, Problem
from raptor.model.parser import parse
from raptor.plugin import Compartment, FrozenMap, Parameter, Reaction, Species, number


def formulas(**texts):
    return FrozenMap({name: parse(str(text)) for name, text in texts.items()})


def culture(size=2.0, **changes):
    """Cells and glucose as concentrations and a product as an amount, in a tank."""
    parts = {
        "compartments": (Compartment("tank", number(size)),),
        "species": (
            Species("Cells", "tank", number(1), initial_is_amount=False, is_amount=False),
            Species("Glucose", "tank", number(20), initial_is_amount=False, is_amount=False),
            Species("Product", "tank", number(6)),
            Species("Oxygen", "tank", number(0.2), False, False, boundary=True, constant=True),
            Species("Carbon", "tank", None, False, False),
        ),
        "parameters": (
            Parameter("mu_max", number(0.03)),
            Parameter("K_glc", number(2)),
            Parameter("inflow", number(0)),
            Parameter("uptake.q", parse("2 * mu_max")),
            Parameter("mu", None),
        ),
        "reactions": (
            Reaction("growth", formulas(), formulas(Cells=1), parse("tank * mu * Cells")),
            Reaction("uptake", formulas(Glucose=1), formulas(Product=1), parse("tank * uptake.q * Cells")),
            Reaction("supply", formulas(), formulas(Glucose=1), parse("inflow")),
        ),
        "assignment_rules": formulas(mu="mu_max * Glucose / (K_glc + Glucose)", Carbon="6 * Glucose"),
    }
    return Model("culture", **(parts | changes))


def samples():
    return pd.DataFrame(
        {"batch": ["A", "A", "B", "B"], "time": [0, 24, 0, 24], "Cells": [1.0, 2.0, 0.9, 1.7]}
    )


def problem(**keys):
    usual = {"model": culture(), "data": samples(), "system_size": 1, "observables": {"Cells": {"sd": 0.1}}}
    return Problem(**(usual | keys))
