"""The limits of containers and batch jobs."""

import pytest

from gstools_rowcol.core import machine

V2 = {
    "proc/self/cgroup": "0::/system.slice/slurmstepd.scope/job_7/step_0/task_0\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/memory.max": "3000000\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/job_7/step_0/memory.max": "max\n",
    "sys/fs/cgroup/system.slice/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/system.slice/slurmstepd.scope/cpu.max": "max 100000\n",
}
V1 = {
    "proc/self/cgroup": "5:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": "3000000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000\n",
}
CONTAINER = {"sys/fs/cgroup/memory.max": "3000000", "sys/fs/cgroup/cpu.max": "300 100"}


@pytest.mark.parametrize("files", [V2, V1, CONTAINER, {}])
def test_limits(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_cpu_quota", machine._cpu_quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    total = machine.psutil.virtual_memory().total
    assert machine._physical_memory.__wrapped__() == (3_000_000 if files else total)
    assert machine.available_cores() == (3 if files else 64)
