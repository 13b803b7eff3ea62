"""From a case of ANDES to the sites and settings of stabilisers. It needs `pip install andes`."""

import andes
import matplotlib.pyplot as plt
from figures import command_line, save_or_show

import control_dist as cd
from control_dist import blocks, goals


def main():
    folder = command_line(__doc__).parse_args().folder
    case = andes.load(andes.get_case("kundur/kundur_full.xlsx"), no_output=True)
    grid = cd.models.from_andes(case)
    poor = cd.modes(grid, damping=0.1)
    print(poor, end="\n\n")

    stabiliser = blocks.LeadLag(gain=(0, 50), times=(0.05, 0.5), washout=10)
    damped = goals.Poles(damping=0.1)
    K = cd.tune(grid, damped, blocks=stabiliser, max_nodes=3, allow_drift=True)
    print(f"Least damping with stabilisers: {K.report[0].achieved:.3f}", K.parameters, sep="\n\n")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    poor.plot(0, ax=left)
    cd.modes({"without": grid, "with": grid.lft(K)}, band=(2, 12)).plot(ax=right)
    save_or_show(folder, damping=figure)


if __name__ == "__main__":
    main()
