"""Writes feeds.csv, and simulates data.csv and day7.csv from the chemical Langevin equation."""

from pathlib import Path

import pandas as pd

import raptor

HERE = Path(__file__).parent
DAYS = 12
TITRE_DAYS = (5, 9, 12)
RUNNING, DAYS_RUN = "D", 6
AMMONIA_LIMIT = 0.5
FEED_ML = {"A": 25, "B": 35, "C": 15, "D": 20}
TRUTH = {
    "mu_max": 0.04,
    "k_death": 0.004,
    "glucose_need": 2.0,
    "glutamine_need": 0.5,
    "maintenance": 0.02,
    "lactate_yield": 0.8,
    "ammonia_yield": 0.7,
    "growth_noise": 0.008,
    "count_cv": 0.06,
    "q_product[A]": 0.85,
    "q_product[B]": 0.98,
    "q_product[C]": 0.8,
    "q_product[D]": 0.93,
}


def main() -> None:
    feeds = [(batch, 24 * day, volume) for batch, volume in FEED_ML.items() for day in range(3, DAYS)]
    pd.DataFrame(feeds, columns=["batch", "time", "mL"]).to_csv(HERE / "feeds.csv", index=False)

    # The design: what is measured when. Its values are placeholders.
    rows = [(batch, 24 * day) for batch in FEED_ML for day in range(DAYS + 1)]
    design = pd.DataFrame(rows, columns=["batch", "time"])
    design[["VCD", "Viability", "Glucose", "Lactate", "Ammonia"]] = 1.0
    design["Titre"] = [1.0 if time // 24 in TITRE_DAYS else None for _, time in rows]
    problem = raptor.load(HERE / "problem.toml", data=design)

    table = raptor.synthesize(problem, "cle", seed=1, parameters=TRUTH)[list(design)]
    table["Ammonia"] = [f"<{AMMONIA_LIMIT}" if it < AMMONIA_LIMIT else f"{it:.2f}" for it in table["Ammonia"]]
    table = table.round({"VCD": 3, "Viability": 1, "Glucose": 2, "Lactate": 2, "Titre": 0}).astype(
        {"time": int}
    )
    later = (table["batch"] == RUNNING) & (table["time"] > 24 * DAYS_RUN)
    table[~later].to_csv(HERE / "data.csv", index=False)
    table[later].head(1).to_csv(HERE / "day7.csv", index=False)


if __name__ == "__main__":
    main()
