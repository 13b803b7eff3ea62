"""Tune the two PI loops of a distillation column, as quick as a peak sensitivity of 1.6 allows.

The model is Wood and Berry's (1973), with time in minutes. Luyben's BLT tuning (1986) is the
yardstick.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd
from control_dist import blocks, goals

GAINS = [[12.8, -18.9], [6.6, -19.4]]
LAGS = [[16.7, 21], [10.9, 14.4]]
DEAD_TIMES = [[1, 3], [7, 3]]
BLT = [(0.375, 8.29), (-0.075, 23.6)]  # each loop's gain and integral time


def column():
    """The column with set-points, and a node for each loop."""
    G = ct.tf(
        [[[gain] for gain in row] for row in GAINS],
        [[[lag, 1] for lag in row] for row in LAGS],
        inputs=["reflux", "steam"],
        outputs=["top", "bottom"],
    )
    return cd.partition(cd.tracking_plant(cd.dead_time(G, DEAD_TIMES)), 2, 2)


def main():
    folder = command_line(__doc__).parse_args().folder
    net = column()
    quick, robust = goals.Step(inputs="r", outputs="e"), goals.Sensitivity(1.6)
    K = cd.tune(net, quick, robust, blocks=blocks.PID(kd=0))
    loops = [ct.tf([gain * time, gain], [time, 0]) for gain, time in BLT]
    designs = {"BLT": cd.Controller(loops, np.zeros((2, 2))), "tuned": K}

    time = np.linspace(0, 150, 601)
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(8, 4.5), layout="constrained")
    for name, design in designs.items():
        error, peak = (row.achieved for row in cd.assess(net, design, [quick, robust]))
        print(f"{name:6} root ISE {error:.2f}, peak sensitivity {peak:.2f}")
        errors = ct.step_response(ct.ss(net.lft(design))[:2, :2], time).outputs
        for (i, j), ax in np.ndenumerate(axes):
            ax.plot(time, (i == j) - errors[i, j], label=name)
    for node, own in K.parameters.items():
        print(f"loop {node}: kp {own['kp']:.3f}, ki {own['ki']:.4f}")
    for k, name in enumerate(["top", "bottom"]):
        axes[0, k].set_title(f"A step in the {name} set-point")
        axes[k, 0].set_ylabel(f"{name} composition")
        axes[1, k].set_xlabel("time (min)")
    axes[0, 0].legend()
    save_or_show(folder, column=figure)


if __name__ == "__main__":
    main()
