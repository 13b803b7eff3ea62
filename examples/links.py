"""Find which links are worth having on a row of six masses with three actuators.

Every pair of nodes could be linked. The search picks a few of those links, and what they carry.
"""

import warnings

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd

MASSES, PUSHED = 6, [0, 2, 5]
COUNTS = 0, 1, 2, 3, 4, 6


def row_of_masses():
    """Unit masses between two walls, each with a sensor, which is noisy beside an actuator."""
    springs = 2 * np.eye(MASSES) - np.eye(MASSES, k=1) - np.eye(MASSES, k=-1)
    A = np.kron(np.eye(MASSES), [[0, 1], [0, -0.02]]) + np.kron(springs, [[0, 0], [-1, 0]])
    forces, positions = np.kron(np.eye(MASSES), [[0], [1]]), np.kron(np.eye(MASSES), [[1, 0]])
    G = ct.ss(A, forces[:, PUSHED], positions, 0)
    controls = [int(mass in PUSHED) for mass in range(MASSES)]
    P = cd.lqg_plant(G, V=np.diag([1 if pushed else 0.01 for pushed in controls]))
    return cd.partition(P, MASSES, len(PUSHED), states=[2] * MASSES, controls=controls)


def main():
    folder = command_line(__doc__).parse_args().folder
    net, every_pair = row_of_masses(), 1 - np.eye(MASSES)
    optimum = cd.h2syn(net, structure="centralized").gamma
    warnings.filterwarnings("ignore", ".*links down")  # survive= would see to that
    designs = [cd.h2tune(net, links=every_pair, max_links=n) for n in COUNTS]
    for K in designs:
        print(f"{K.widths.nnz} links: {K.gamma / optimum:.2f} times the centralized optimum")

    figure, (curve, graph) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    curve.plot(COUNTS, [K.gamma / optimum for K in designs], "o-")
    curve.axhline(1, color="0.5", linestyle="--")
    curve.set(xlabel="links, of 30", ylabel="H2 norm over the optimum")
    arc = np.linspace(np.pi, 0, MASSES)
    cd.plot_network(net, designs[3], pos=np.column_stack([np.cos(arc), np.sin(arc)]), ax=graph)
    graph.set_title("The best three")
    save_or_show(folder, links=figure)


if __name__ == "__main__":
    main()
