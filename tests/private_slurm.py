"""A Slurm of our own on loopback, with its own configuration, ports, key and state."""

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
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={root}/munge.socket,cred_expire=5
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
PlugStackConfig={root}/plugstack.conf
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=pmix
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=256 RealMemory=1000000
PartitionName=test Nodes=ALL Default=YES State=UP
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
        self.environment["OMPI_MCA_mpi_yield_when_idle"] = "1"  # the node claims 256 cores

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
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


@contextlib.contextmanager
def _daemon(slurm, root, name, *arguments):
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin")
    assert path, (
        f"{name} is missing: apt-get install slurmctld slurmd slurm-client munge libpmix-dev"
    )
    with (root / f"{name}.log").open("w") as log:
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
    for folder in ("state", "spool"):
        (root / folder).mkdir()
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
        daemons.enter_context(_daemon(slurm, root, "slurmd", "-D"))
        wait_until(lambda: slurm("sinfo", "-h", "-o%t").stdout == "idle\n", f"Slurm (see {root})")
        try:
            yield slurm
        finally:
            slurm("scancel", f"--user={user}")
            wait_until(slurm.is_idle, "the jobs to end")
