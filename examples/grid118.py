"""Damp the swings of the IEEE 118-bus grid. This needs PYPOWER: pip install ".[grids]".

The topology, reactances and ratings are those of the case. The dynamics on top of them are a
benchmark; see control_dist.models.power_grid.
"""

import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show
from pypower.api import case118

import control_dist as cd


def main():
    folder = command_line(__doc__).parse_args().folder
    net = cd.models.power_grid(case118())
    K = cd.h2syn(net)
    closed = net.lft(K)

    value, error = cd.estimate_h2norm(closed)
    print(f"{net.nnodes} buses, {net.ncon} of them with generators")
    print(f"Proven bound on the H2 norm: {K.gamma:.3f}")
    print(f"Estimated H2 norm:           {value:.3f} ± {error:.3f}")
    print(f"The certificate holds:       {K.certificate.verify(closed)}")
    costliest = np.argsort(-K.certificate.shares)[:3]
    print("Largest shares of the bound:", ", ".join(net.subsystems[i].name for i in costliest))

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    cd.plot_network(net, K, ax=left)

    # The first input is the power that enters the first bus, and z is (δ, δ̇, u) at each machine.
    time = 0.02 * np.arange(151)
    d = np.zeros((closed.ninputs, len(time)))
    d[0, :10] = -1
    speeds = cd.forced_response(closed, time, d, output_indices=slice(1, None, 3))
    right.plot(time, speeds.outputs.T, linewidth=0.8)
    right.set(
        title="A load of 1 p.u. at bus 1 for 0.2 s",
        xlabel="time (s)",
        ylabel="machine speed (rad/s)",
    )
    save_or_show(folder, grid118=figure)


if __name__ == "__main__":
    main()
