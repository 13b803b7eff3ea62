"""Compare both routes and every structure on several plants, and print one Markdown table."""

import argparse

from platoon import platoon

import control_dist as cd


def ieee39():
    """The New England grid, as a discrete plant in its own right. This needs PYPOWER."""
    from pypower.api import case39

    sampled = cd.models.power_grid(case39(), dt=0.02)
    machines = [len(controls) for controls in sampled.assignment["controls"]]
    return cd.Network(sampled.subsystems, sampled.adjacency, machines, machines)


PLANTS = {
    "triangle": lambda: cd.models.triangle(control_weight=0.1, noise=0.01),
    "areas": cd.models.power_areas,
    "platoon": platoon,
    "ieee39": ieee39,
}
DESIGNS = [
    ("centralized", cd.h2syn, {"structure": "centralized"}),
    ("distributed", cd.h2tune, {}),
    ("decentralized", cd.h2tune, {"structure": "decentralized"}),
    ("distributed", cd.h2syn, {}),
    ("loop-free", cd.h2syn, {"loop_free": True}),
    ("decentralized", cd.h2syn, {"structure": "decentralized"}),
]


def rows(net, maxiter):
    """The cells of each design. Norms and bounds are over the centralized optimum."""
    for structure, route, options in DESIGNS:
        name = f"`{route.__name__}`, {structure}"
        try:
            K = route(net, **options)
        except cd.SynthesisError as error:
            yield name, f"`{type(error).__name__}`", "", "", "", ""
            continue
        table = cd.compare(net, K)
        (row,) = table
        bound = refined = "–"
        if K.evidence == "certificate":
            bound = f"{K.gamma / table.optimum:.2f}"
            refined = f"{cd.refine(net, K, maxiter=maxiter).gamma / table.optimum:.2f}"
        yield name, bound, f"{row.ratio:.2f}", refined, row.states, row.sent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--maxiter", type=int, default=1000, help="the most steps of refine")
    arguments = parser.parse_args()

    print("| plant | design | bound | norm | refined | states | sent per sample |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for plant in arguments.plants:
        for number, cells in enumerate(rows(PLANTS[plant](), arguments.maxiter)):
            print("|", " | ".join(map(str, ["" if number else plant, *cells])), "|", flush=True)


if __name__ == "__main__":
    main()
