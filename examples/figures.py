"""What the examples that draw have in common: where their figures go."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt


def command_line(description):
    """A parser that takes the optional folder for the figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, help="save figures here, not on the screen")
    return parser


def save_or_show(folder, **figures):
    """Write each figure to ``folder/name.png``, or without a folder show them all."""
    if folder is None:
        plt.show()
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=100)
        print(f"Wrote {folder / name}.png")
