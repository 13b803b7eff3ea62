"""Design load-frequency control for four power areas in a chain, by both routes and centrally.

The physical parameters are those of the Hycon2 benchmark of Riverso and Ferrari-Trecate.
"""

import control as ct
import numpy as np

import control_dist as cd

# Inertia H, droop R, damping D, and the time constants of the turbine and the governor.
AREAS = [
    (12, 0.05, 0.7, 0.65, 0.1),
    (10, 0.0625, 0.9, 0.4, 0.1),
    (8, 0.08, 0.9, 0.3, 0.1),
    (8, 0.08, 0.7, 0.6, 0.1),
]
# The stiffness of the tie line between each pair of areas.
TIES = np.array([[0, 4, 0, 0], [4, 0, 2, 0], [0, 2, 0, 2], [0, 0, 2, 0]])
NOISE = 1e-3


def area(H, R, D, T_t, T_g, ties):
    """One area, with the state (angle, frequency, mechanical power, valve).

    Its inputs are s (each neighbour's angle), d (the load, and the noise of two sensors) and u.
    Its outputs are o (its angle, once for each neighbour), z and y (its angle and frequency).
    """
    n = len(ties)
    angle, frequency = np.eye(2, 4)
    A = [
        [0, 1, 0, 0],
        np.array([-sum(ties), -D, 1, 0]) / (2 * H),
        [0, 0, -1 / T_t, 1 / T_t],
        [0, -1 / (R * T_g), 0, -1 / T_g],
    ]
    B = np.zeros((4, n + 4))
    B[1, : n + 1] = np.append(ties, -1) / (2 * H)
    B[3, -1] = 1 / T_g
    C = [*[angle] * n, 10 * angle, 10 * frequency, np.zeros(4), angle, frequency]
    feedthrough = np.zeros((n + 5, n + 4))
    feedthrough[n + 2, -1] = 1  # the control effort is part of z
    feedthrough[-2:, n + 1 : n + 3] = NOISE * np.eye(2)
    return ct.ss(A, B, C, feedthrough)


def power_areas():
    """The four areas, each sampled at 0.1 s."""
    subsystems = [
        area(*constants, row[row > 0]) for constants, row in zip(AREAS, TIES, strict=True)
    ]
    adjacency = TIES > 0
    return cd.Network(subsystems, adjacency, nmeas=2, ncon=1).sample_locally(0.1)


def main():
    net = power_areas()
    tuned = cd.h2tune(net)
    proven = cd.h2syn(net)
    optimal = cd.h2syn(net, structure="centralized")

    print("controller   H2 norm  over the optimum  K.gamma  K.evidence")
    for name, K in {"h2tune": tuned, "h2syn": proven, "centralized": optimal}.items():
        norm = ct.norm(net.lft(K), 2)
        print(f"{name:12} {norm:7.4f} {norm / optimal.gamma:17.3f} {K.gamma:8.4f}  {K.evidence}")
    print(f"\nThe certificate of h2syn holds: {proven.certificate.verify(net.lft(proven))}")
    print("\nNumbers that each local controller of h2tune sends in a sample:")
    for i, sent in enumerate(tuned.widths.toarray().T):
        messages = ", ".join(f"{sent[j]} to area {j}" for j in np.flatnonzero(sent))
        print(f"  area {i} ({tuned.subsystems[i].nstates} states): {messages}")


if __name__ == "__main__":
    main()
