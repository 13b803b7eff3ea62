"""Keep a platoon of vehicles at their distances when one of them is slowed by a gust.

Each vehicle feels only the one ahead, so the plant's links are one-way. The model is a textbook
one, and its constants are made up.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd

LAGS = [0.4, 0.55, 0.3, 0.5, 0.35, 0.6]  # of each drive line, in seconds
HEADWAY = 0.8  # the wanted gap grows by this many metres for each m/s
NOISE = 0.05


def vehicle(number, lag):
    """The state is the error in the gap, the speed and the drive's acceleration."""
    A = [[0, -1, -HEADWAY], [0, 0, 1], [0, 0, -1 / lag]]
    B = [[1, -HEADWAY, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 0, 1 / lag]]
    C = [[0, 1, 0], [1, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]]
    D = np.zeros((5, 5))
    D[2, 4], D[3, 2], D[4, 3] = 0.5, NOISE, NOISE
    return ct.ss(
        A, B, C, D,
        name=f"car{number}",
        inputs=["speed_ahead", "gust", "radar_noise", "wheel_noise", "throttle"],
        outputs=["speed", "gap_error", "effort", "radar", "wheel"],
    )  # fmt: skip


def platoon():
    """The vehicles, sampled at 0.1 s. The first follows a leader whose speed is constant."""
    vehicles = [vehicle(number, lag) for number, lag in enumerate(LAGS)]
    follows = np.eye(len(vehicles), k=-1)
    return cd.couple(vehicles, follows, nmeas=2, ncon=1).sample_locally(0.1)


def main():
    folder = command_line(__doc__).parse_args().folder
    net = platoon()
    K = cd.h2syn(net, loop_free=True)
    controllers = {"loop-free": K, "loop-free, refined": cd.refine(net, K, maxiter=200)}
    print(cd.compare(net, controllers))

    time = net.dt * np.arange(121)
    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.2), layout="constrained")
    for ax, (name, K) in zip(axes, controllers.items(), strict=True):
        closed = net.lft(K)
        d = np.zeros((closed.ninputs, len(time)))
        d[closed.find_input("car1_gust"), (time >= 1) & (time < 2)] = -1
        response = cd.forced_response(closed, time, d)
        for number in range(net.nnodes):
            ax.plot(time, response.outputs[f"car{number}_gap_error"], label=f"car {number}")
        ax.set(title=name, xlabel="time (s)")
    axes[0].set_ylabel("gap error (m)")
    figure.suptitle("A gust slows car 1 by 1 m/s² for a second")
    figure.legend(handles=list(axes[0].lines), loc="outside right center")
    save_or_show(folder, platoon=figure)


if __name__ == "__main__":
    main()
