"""Tune a power system stabiliser for each of four machines, over three operating points at once.

Two areas of two machines swing against each other across a weak tie. Each machine is a third-order
model with a fast exciter, linearised about its load flow. The constants are made up.
"""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from figures import command_line, save_or_show

import control_dist as cd
from control_dist import blocks, goals

INERTIA = np.array([6.5, 6.5, 6.2, 6.2])  # H, in seconds
X_D, X_TRANSIENT, T_FIELD, EXCITER_GAIN, T_EXCITER, DAMPING = 1.8, 0.3, 8.0, 200, 0.02, 2.0
LOADS = np.array([1.2 - 0.2j, 2.0 - 0.2j])  # each area's admittance
TIES = {"normal": 0.9, "heavy transfer": 0.9, "one line out": 1.4}  # the tie's reactance
TRANSFERS = {"normal": 0.3, "heavy transfer": 0.7, "one line out": 0.6}  # its angle, in radians


def admittance(tie):
    """Between the machines' internal voltages, with each area's bus and its load eliminated."""
    lines = 1 / (1j * (X_TRANSIENT + np.array([0.25, 0.15, 0.25, 0.15])))
    to_buses = np.kron(np.eye(2), np.ones((2, 1))) * lines[:, None]
    buses = np.diag(to_buses.sum(0) + LOADS) + (2 * np.eye(2) - 1) / (1j * tie)
    return np.diag(lines) - to_buses @ np.linalg.solve(buses, to_buses.T)


def grid(tie, transfer):
    """The network from torques and voltage references to the machines' speeds."""
    Y, angles = admittance(tie), np.array([0.15, 0, 0.15, 0]) + transfer * np.array([1, 1, 0, 0])

    def electrical(angle, flux):
        """Each machine's power, direct current and terminal voltage."""
        voltage = flux * np.exp(1j * angle)
        power = voltage * (current := Y @ voltage).conj()
        return np.array([power.real, power.imag / flux, abs(voltage - 1j * X_TRANSIENT * current)])

    # Differences of angles are all that matters, so a common shift changes nothing.
    point, h = np.array([angles, np.full(4, 1.15)]), 1e-6
    steps = h * np.eye(8).reshape(8, 2, 4)
    slopes = np.array([electrical(*point + d) - electrical(*point - d) for d in steps]) / (2 * h)
    slopes[:4] -= slopes[:4].mean(0)
    (P_angle, P_flux), (I_angle, I_flux), (V_angle, V_flux) = (
        np.split(slopes[:, k].T, 2, axis=1) for k in range(3)
    )
    one, none, M = np.eye(4), np.zeros((4, 4)), np.diag(0.5 / INERTIA)
    drop, gain = (X_D - X_TRANSIENT) / T_FIELD, EXCITER_GAIN / T_EXCITER
    A = np.block(
        [
            [none, 120 * np.pi * one, none, none],
            [-M @ P_angle, -DAMPING * M, -M @ P_flux, none],
            [-drop * I_angle, none, -drop * I_flux - one / T_FIELD, one / T_FIELD],
            [-gain * V_angle, none, -gain * V_flux, -one / T_EXCITER],
        ]
    )
    B, speeds = (
        np.block([[none, none], [M, none], [none, none], [none, gain * one]]),
        np.eye(4, 16, 4),
    )
    P = ct.ss(A, B, np.vstack([speeds, speeds]), 0)
    states, each = np.arange(16).reshape(4, 4).T.tolist(), [1] * 4
    return cd.partition(P, 4, 4, states=states, controls=each, measurements=each)


def main():
    folder = command_line(__doc__).parse_args().folder
    models = [grid(TIES[name], TRANSFERS[name]) for name in TIES]
    stabiliser = blocks.LeadLag(gain=(0, 50), times=(0.02, 2), washout=10)
    damped, robust = goals.Poles(damping=0.2), goals.Margins(gain=2, phase=40)
    K = cd.tune(models, goals.Gain(), [damped, robust], blocks=stabiliser, allow_drift=True)

    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    for name, design in {"without": ct.ss([], [], [], np.zeros((4, 4))), "with": K}.items():
        (least,) = cd.assess(models, design, damped)
        print(f"Least damping {name} stabilisers: {least.achieved:.4f}")
        poles = np.concatenate([net.lft(design).poles() for net in models])
        ax.plot(poles.real, poles.imag, "x", label=f"{name} stabilisers")
    print(f"Disk margin: {K.report[2].achieved:.3f}", K.parameters, sep="\n\n")
    ax.axline((0, 0), (-0.2, 0.96**0.5), color="0.5", linestyle="--", label="20% damping")
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-6, 1), ylim=(-0.5, 14), xlabel="real part (1/s)", ylabel="frequency (rad/s)")
    ax.set_title("Poles at the three operating points")
    ax.legend(loc="upper left")
    save_or_show(folder, stabilisers=figure)


if __name__ == "__main__":
    main()
