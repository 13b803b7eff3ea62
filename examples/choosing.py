"""Compare every structure on several plants, and print one Markdown table."""

import argparse

from platoon import platoon

import control_dist as cd


def ieee39():
    """The New England grid. This needs PYPOWER: pip install ".[grids]"."""
    from pypower.api import case39

    return cd.models.power_grid(case39())


PLANTS = {
    "triangle": lambda: cd.models.triangle(control_weight=0.1, noise=0.01),
    "areas": cd.models.power_areas,
    "platoon": platoon,
    "ieee39": ieee39,
}
STRUCTURES = {
    "centralized": {"structure": "centralized"},
    "distributed": {},
    "loop-free": {"loop_free": True},
    "decentralized": {"structure": "decentralized"},
}


def rows(net, maxiter):
    """The cells of each structure. Norms and bounds are over the centralized optimum."""
    for name, options in STRUCTURES.items():
        try:
            K = cd.h2syn(net, **options)
        except cd.SynthesisError as error:
            yield name, f"`{type(error).__name__}`", "", "", "", ""
            continue
        better = K if name == "centralized" else cd.refine(net, K, maxiter=maxiter)
        table = cd.compare(net, {"designed": K, "refined": better})
        designed, refined = table
        ratios = designed.bound / table.optimum, designed.ratio, refined.ratio
        yield name, *(f"{ratio:.2f}" for ratio in ratios), designed.states, designed.sent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--maxiter", type=int, default=1000, help="the most steps of refine")
    arguments = parser.parse_args()

    print("| plant | structure | bound | norm | refined | states | sent a sample |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for plant in arguments.plants:
        for number, cells in enumerate(rows(PLANTS[plant](), arguments.maxiter)):
            print("|", " | ".join(map(str, ["" if number else plant, *cells])), "|", flush=True)


if __name__ == "__main__":
    main()
