"""The triangle of Steentjes, Lazar and Van den Hof: distributed beside centralized control."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd

STYLES = {"distributed": {"color": "C0"}, "centralized": {"color": "C1", "linestyle": "--"}}
NOISE_SAMPLES, SETTLING, BATCHES = 50_000, 1000, 49


def oscillator(m, b, dt=0.1):
    """A node with ``m θ̈ + b θ̇ = Σ (θ_j − θ) + d + u``, in Euler steps.

    Its inputs are the angles of its two neighbours, d and u. Its outputs are its own angle for each
    neighbour, z = (θ, θ̇) and y = θ.
    """
    A = np.eye(2) + dt * np.array([[0, 1], [-2 / m, -b / m]])
    B = np.outer([0, dt / m], np.ones(4))
    angle, speed = np.eye(2)
    return ct.ss(A, B, [angle, angle, angle, speed, angle], 0, dt)


def grid_of_nodes(title, rows):
    """Axes with a row for each signal and a column for each node."""
    figure, axes = plt.subplots(
        len(rows),
        3,
        sharex=True,
        sharey="row",
        figsize=(8, 1 + 1.3 * len(rows)),
        layout="constrained",
    )
    figure.suptitle(title)
    for node in range(3):
        axes[0, node].set_title(f"node {node}", fontsize="medium")
        axes[-1, node].set_xlabel("time (s)")
    for ax, row in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(row)
    return figure, axes


def initial_condition(net, controllers, random):
    """The plant starts at a random state, and the controller at rest."""
    rows = [r"$\theta$", r"$\dot\theta$", r"$\xi_1$", r"$\xi_2$", "$u$"]
    figure, axes = grid_of_nodes("From a random initial state", rows)
    start = random.standard_normal(net.nstates)
    for name, K in controllers.items():
        response = ct.initial_response(net.lft(K), 2, np.append(start, np.zeros(K.nstates)))
        x, xi = np.split(response.states, [net.nstates])
        u = ct.forced_response(K, response.time, x[::2]).outputs  # y = θ
        for row, signal in zip(axes, [x[::2], x[1::2], xi[::2], xi[1::2], u], strict=True):
            for ax, values in zip(row, signal, strict=True):
                ax.plot(response.time, values, label=name, **STYLES[name])
    figure.legend(handles=list(axes[0, 0].lines), loc="outside lower center", ncols=2)
    return figure


def white_noise(net, controllers, random):
    """Under white noise of unit variance, the mean of zᵀz tends to the squared norm."""
    figure, axes = grid_of_nodes("Under white noise", ["$d$", r"$\theta$", r"$\dot\theta$"])
    d = random.standard_normal((3, NOISE_SAMPLES))
    shown = slice(200)
    for ax, values in zip(axes[0], d, strict=True):
        ax.plot(net.dt * np.arange(NOISE_SAMPLES)[shown], values[shown], color="0.6", linewidth=0.8)
    print("controller     bound    norm   norm²   simulated variance")
    for name, K in controllers.items():
        closed = ct.ss(net).lft(K)  # python-control alone closes and judges the loop
        response = ct.forced_response(closed, inputs=d)
        z = response.outputs
        norm = ct.norm(closed, 2)
        for row, signal in zip(axes[1:], [z[::2], z[1::2]], strict=True):
            for ax, values in zip(row, signal, strict=True):
                ax.plot(response.time[shown], values[shown], lw=1, label=name, **STYLES[name])
        # Samples are correlated, but the means of long batches hardly are.
        means = (z[:, SETTLING:] ** 2).sum(0).reshape(BATCHES, -1).mean(1)
        variance = f"{means.mean():.5f} ± {means.std(ddof=1) / np.sqrt(BATCHES):.5f}"
        print(f"{name}  {K.gamma:.5f} {norm:.5f} {norm**2:.5f}    {variance}")
    figure.legend(handles=list(axes[1, 0].lines), loc="outside lower center", ncols=2)
    return figure


def main():
    folder = command_line(__doc__).parse_args().folder
    subsystems = [oscillator(3, 2), oscillator(1, 1), oscillator(2, 4)]
    adjacency = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    net = cd.Network(subsystems, adjacency, nmeas=1, ncon=1)
    random = np.random.default_rng(0)
    controllers = {structure: cd.h2syn(net, structure=structure) for structure in STYLES}
    save_or_show(
        folder,
        triangle_initial=initial_condition(net, controllers, random),
        triangle_noise=white_noise(net, controllers, random),
    )


if __name__ == "__main__":
    main()
