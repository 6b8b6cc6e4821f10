"""Prints data.csv: one exact path of model.xml, with noise added to the product. It does not use raptor."""

import random

VMAX_BIND, VMAX_RELEASE, VMAX_CAT = 0.9, 0.4, 0.8
KM_ENZYME, KM_SUBSTRATE, KM_COMPLEX = 20, 20, 30
NOISE_SD = 2
# What binding, release and catalysis do to Enzyme, Substrate, Complex and Product.
CHANGES = [(-1, -1, 1, 0), (1, 1, -1, 0), (1, 0, -1, 1)]


def rates(state: list[int]) -> list[float]:
    enzyme, substrate, bound, _ = state
    binding = VMAX_BIND * enzyme / (KM_ENZYME + enzyme) * substrate / (KM_SUBSTRATE + substrate)
    saturation = bound / (KM_COMPLEX + bound)
    return [binding, VMAX_RELEASE * saturation, VMAX_CAT * saturation]


def main() -> None:
    rng = random.Random(1)
    state = [round(rng.gauss(mean, 1)) for mean in (50, 40, 60, 10)]
    next_event = rng.expovariate(sum(rates(state)))
    print("time,Product")
    for time in range(0, 81, 5):
        while next_event <= time:
            (change,) = rng.choices(CHANGES, rates(state))
            state = [count + step for count, step in zip(state, change, strict=True)]
            next_event += rng.expovariate(sum(rates(state)))
        print(f"{time},{rng.gauss(state[3], NOISE_SD):.3f}")


if __name__ == "__main__":
    main()
