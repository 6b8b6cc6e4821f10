"""Writes model.xml: a mammalian cell culture. Times are in h, and volumes in L."""

from pathlib import Path

import raptor


def network() -> raptor.Network:
    net = raptor.Network("fed_batch")
    net.compartments(Volume=1.0)
    net.species(Viable=0.4, Dead=0.01, concentration=True)  # 1e9 cells/L, which is 1e6 cells/mL
    net.species(Glucose=30, Glutamine=4, Lactate=1, Ammonia=0.3, concentration=True)  # mmol/L
    net.species(Product=0, concentration=True)  # mg/L

    net.parameters(mu_max=0.04, k_death=0.004)  # 1/h
    net.parameters(K_glucose=1.0, K_glutamine=0.3, K_lactate=40, K_ammonia=6)  # mmol/L
    net.parameters(glucose_need=2.0, glutamine_need=0.5)  # mmol for 1e9 new cells
    net.parameters(maintenance=0.02)  # mmol of glucose for 1e9 cells and hour
    net.parameters(lactate_yield=0.8, ammonia_yield=0.7)  # mol/mol
    net.parameters(q_product=0.9)  # mg for 1e9 cells and hour
    net.parameters(k_decay=0.002, k_lysis=0.005)  # 1/h

    net.assignment_rules(
        glucose_supply="Glucose / (K_glucose + abs(Glucose))",
        mu="mu_max * glucose_supply * Glutamine / (K_glutamine + abs(Glutamine)) / (1 + Lactate / K_lactate)",
    )
    net.reaction(
        "(glucose_need) Glucose + (glutamine_need) Glutamine -> Viable"
        " + (lactate_yield * glucose_need) Lactate + (ammonia_yield * glutamine_need) Ammonia",
        rate="mu * Viable * Volume",
        id="growth",
    )
    net.reaction(
        "Viable -> Dead", rate="k_death * (0.2 + (Ammonia / K_ammonia)^2) * Viable * Volume", id="death"
    )
    net.reaction("Dead ->", k="k_lysis", id="lysis")
    net.reaction("Glucose ->", rate="maintenance * glucose_supply * Viable * Volume", id="upkeep")
    net.reaction("Glutamine -> Ammonia", k="k_decay", id="decay")
    net.reaction("-> Product", rate="q_product * glucose_supply * Viable * Volume", id="secretion")
    return net


if __name__ == "__main__":
    raptor.export_sbml(network().model(), Path(__file__).with_name("model.xml"))
