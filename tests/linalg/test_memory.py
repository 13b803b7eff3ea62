"""The memory that a container leaves, read from control groups laid out in a temporary folder."""

import sys

import pytest

import control_dist as cd
from control_dist.linalg import memory

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no control groups")

MIB = 2**20
VERSION_2 = {
    "proc/cgroup": "0::/jobs/ours\n",
    "groups/jobs/ours/memory.max": "max\n",
    "groups/jobs/memory.max": f"{300 * MIB}\n",
    "groups/jobs/memory.stat": f"anon {90 * MIB}\nfile {150 * MIB}\nshmem {10 * MIB}\n",
}
VERSION_1 = {
    "proc/cgroup": "5:cpu:/\n4:memory:/a/group/that/the/container/cannot/see\n",
    "groups/memory/memory.limit_in_bytes": f"{300 * MIB}\n",
    "groups/memory/memory.stat": f"total_cache {150 * MIB}\ntotal_rss {100 * MIB}\n",
}


@pytest.fixture(params=[VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def container(request, tmp_path, monkeypatch):
    for name, text in request.param.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")


def test_what_is_in_use_counts_but_not_the_file_cache(container):
    assert memory.available_memory() == 200 * MIB


def test_a_network_that_does_not_fit_is_refused(container):
    with pytest.raises(ValueError, match=r"too large.*200 MiB left"):
        cd.h2syn(cd.models.cycle(50_000))
    assert cd.h2syn(cd.models.cycle(10)).gamma < 1
