"""A Slurm of our own on loopback, with its own configuration, ports, key and state.

It has two nodes, each of which claims 128 cores with two threads. It counts cores and memory as a
cluster does, but enforces neither. A job in the partition `urgent` pre-empts the others.
"""

import contextlib
import getpass
import os
import secrets
import shutil
import socket
import subprocess
import time
from pathlib import Path

CONFIGURATION = """\
ClusterName=hpcsolver
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={root}/munge.socket,cred_expire=5
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/%n
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/%n.pid
TmpFS={root}/%n
PlugStackConfig={root}/plugstack.conf
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
TaskProlog={root}/prolog
MpiDefault=pmix
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=100
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=DEFAULT Sockets=2 CoresPerSocket=64 ThreadsPerCore=2 RealMemory=250000
NodeName=one NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]}
NodeName=two NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]}
PartitionName=test Nodes=ALL Default=YES State=UP
PartitionName=urgent Nodes=ALL PriorityTier=2 State=UP
"""
NODES = ("one", "two")
# Open MPI names its shared memory after the host, which the two nodes have in common.
PROLOG = """\
#!/bin/sh
echo export OMPI_MCA_btl_vader_backing_directory={root}/$SLURMD_NODENAME
echo export OMPI_MCA_btl_sm_backing_directory={root}/$SLURMD_NODENAME
"""


def wait_until(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.2)


class Slurm:
    """Runs commands that see this Slurm and no other."""

    def __init__(self, root):
        outside = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "HPCSOLVER_SITE")
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(outside)}
        self.environment["SLURM_CONF"] = str(root / "slurm.conf")
        self.environment["OMPI_MCA_mpi_yield_when_idle"] = "1"  # the cores are only claimed
        self.environment["OMPI_MCA_btl_tcp_if_include"] = "lo"

    def __call__(self, *command, timeout=120, **how):
        return subprocess.run(
            list(map(str, command)),
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=timeout,
            **how,
        )

    def is_idle(self):
        return self("squeue", "--noheader").stdout == ""


def _free_ports():
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return [server.getsockname()[1] for server in servers]


@contextlib.contextmanager
def _daemon(slurm, root, name, *arguments):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    assert path, (
        f"{name} is missing: apt-get install slurmctld slurmd slurm-client munge libpmix-dev"
    )
    with (root / f"{name}.log").open("a") as log:
        process = subprocess.Popen(
            [path, *arguments], env=slurm.environment, cwd=root, stdout=log, stderr=log
        )
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(15)
            finally:
                process.kill()


@contextlib.contextmanager
def private_slurm(root: Path):
    """Start the daemons in an empty directory with a short path, and stop them afterwards."""
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    (root / "slurm.conf").write_text(
        CONFIGURATION.format(host=host, user=user, root=root, ports=_free_ports())
    )
    for folder in ("state", *NODES):
        (root / folder).mkdir()
    (root / "prolog").touch(0o700)
    (root / "prolog").write_text(PROLOG.format(root=root))
    (root / "munge.key").touch(0o600)
    (root / "munge.key").write_bytes(secrets.token_bytes(64))
    slurm = Slurm(root)
    if int(slurm("sinfo", "--version").stdout.split()[-1].partition(".")[0]) >= 24:
        (root / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
    munge = [f"--{name}-file={root}/munge.{name}" for name in ("key", "pid", "seed")]
    munge += ["--foreground", "--force", f"--socket={root}/munge.socket"]
    with contextlib.ExitStack() as daemons:
        daemons.enter_context(_daemon(slurm, root, "munged", *munge))
        wait_until((root / "munge.socket").exists, f"munged (see {root})")
        daemons.enter_context(_daemon(slurm, root, "slurmctld", "-D"))
        for node in NODES:
            daemons.enter_context(_daemon(slurm, root, "slurmd", "-D", "-N", node))
        wait_until(lambda: slurm("sinfo", "-h", "-o%t").stdout == "idle\n", f"Slurm (see {root})")
        try:
            yield slurm
        finally:
            slurm("scancel", f"--user={user}")
            wait_until(slurm.is_idle, "the jobs to end")
