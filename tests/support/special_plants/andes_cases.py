"""Cases of ANDES, without the many seconds in which it generates the code of all its models."""

from pathlib import Path

import pytest


def loader(folder: Path):
    """A stand-in for `andes.load`, which generates into `folder` only the code that a case needs.

    It also takes `devices` to add, each as the name of a model and a dict of its parameters.
    """
    load = pytest.importorskip("andes").load
    options = {"default_config": True, "no_output": True, "pycode_path": str(folder / "pycode")}

    def loaded(path, devices=(), **more):
        system = load(path, setup=False, no_undill=True, **options | more)
        for model, parameters in devices:
            system.add(model, parameters)
        # A stabiliser adds a device that measures the frequency during the setup.
        used = [name for name, model in system.models.items() if model.n or name == "BusFreq"]
        system.prepare(quick=True, nomp=True, models=used)
        system.setup()
        return system

    return loaded
