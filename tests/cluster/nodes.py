"""A private cluster on this machine, for root on Linux.

    node1 ── bridge on "head" ── node2 …

Each host has its own network, name, processes, shared memory and scratch folder, and no route out. All else on disk is
shared. A host lives as long as a pipe from this process, so none outlasts it, however it ends.
"""

import shlex
import subprocess
import sys
from contextlib import ExitStack

import psutil
from small_runs import wait_for
from support import ROOT, TIMEOUT, environment, launcher

_NETWORK = "10.77.0"
_SPACES = ("--net", "--uts", "--ipc", "--pid", "--mount")
_BOOT = """
hostname {name}
mount -t sysfs sysfs {folder}/sys
for devices in class/net devices/virtual/net; do mount --bind {folder}/sys/$devices /sys/$devices; done
mount -t tmpfs tmpfs /dev/shm
mount --bind {folder}/hosts /etc/hosts
mount --bind {folder}/{name} {folder}/scratch
ip link set lo up
echo up
exec cat
"""
# A cluster's network has no slow start, so TCP's is turned off.
_CONNECT = """
ip address add {address}/24 dev eth0
ip link set eth0 up
ip route replace {network}.0/24 dev eth0 initcwnd 1000 initrwnd 1000 congctl reno
echo 0 >/proc/sys/net/ipv4/tcp_slow_start_after_idle
for buffer in rmem wmem; do echo 4096 4194304 4194304 >/proc/sys/net/ipv4/tcp_$buffer; done
"""
_SLURM = """
SlurmctldHost=head
SlurmdTimeout=20
KillWait=2
StateSaveLocation={scratch}
SlurmdSpoolDir={scratch}
SlurmctldPidFile={scratch}/slurmctld.pid
SlurmdPidFile={scratch}/slurmd.pid
NodeName={nodes}
PartitionName=main Nodes=ALL Default=YES MaxTime=20 State=UP
"""


class Cluster(ExitStack):
    def __init__(self, folder, count):
        super().__init__()
        self.folder, self.scratch = folder, folder / "scratch"
        self.nodes = [f"node{number + 1}" for number in range(count)]
        self._addresses = {name: f"{_NETWORK}.{n + 1}" for n, name in enumerate([*self.nodes, "head"])}
        self._first_processes = {}

    def __enter__(self):
        try:
            self._build()
        except BaseException:
            self.close()
            raise
        return self

    def _build(self):
        self.scratch.mkdir(parents=True)
        (self.folder / "sys").mkdir()
        lines = [f"{address} {name}\n" for name, address in self._addresses.items()]
        (self.folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(lines))
        for name in self._addresses:
            self._boot(name)
        self.shell("head", f"ip link add switch up type bridge; ip address add {self._addresses['head']}/24 dev switch")
        for name in self.nodes:
            cable = ["ip", "link", "add", name, "up", "master", "switch", "type", "veth", "peer", "eth0", "netns"]
            subprocess.run([*self._enter("head", "--net"), *cable, str(self._first_processes[name].pid)], check=True)
            self.shell(name, _CONNECT.format(address=self._addresses[name], network=_NETWORK))

        # mpiexec takes this for rsh.
        ways = "".join(f"{name}) enter='{shlex.join(self._enter(name))}' ;;\n" for name in self.nodes)
        (self.folder / "rsh").write_text(f'#!/bin/sh\ncase $1 in\n{ways}esac\nshift\nexec $enter sh -c "$*"\n')
        (self.folder / "rsh").chmod(0o755)

    def _boot(self, name):
        (self.folder / name).mkdir()
        # The head keeps this machine's /proc, through which it enters the nodes.
        apart = ["unshare", *_SPACES, "--kill-child", *["--mount-proc"] * (name != "head")]
        command = [*apart, "sh", "-ec", _BOOT.format(name=name, folder=shlex.quote(str(self.folder)))]
        host = self.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        assert host.stdout.readline() == b"up\n", "these tests need root, to make namespaces"
        [self._first_processes[name]] = psutil.Process(host.pid).children()

    def _enter(self, name, *spaces):
        return ["nsenter", f"--target={self._first_processes[name].pid}", *(spaces or _SPACES)]

    def _environment(self, **variables):
        only_tcp = {"UCX_TLS": "tcp,self", "UCX_NET_DEVICES": "eth0", "FI_PROVIDER": "tcp"}
        places = {"TMPDIR": self.scratch, "SLURM_CONF": self.folder / "slurm.conf", "ITOMPI_VENV": sys.prefix}
        return environment(**only_tcp, **{name: str(place) for name, place in places.items()}, **variables)

    def shell(self, name, commands):
        command = [*self._enter(name), "sh", "-ec", commands]
        return subprocess.check_output(
            command, env=self._environment(), stdin=subprocess.DEVNULL, text=True, timeout=TIMEOUT
        )

    def start(self, nodes, per_node, *arguments, cwd=None, **variables):
        """Python on some ranks of each of these nodes, under MPICH's mpiexec."""
        placing = ["-hosts", ",".join(nodes), "-ppn", per_node, "-wdir", cwd or self.folder.parent]
        reaching = ["-launcher", "rsh", "-launcher-exec", self.folder / "rsh", "-localhost", "head"]
        mpiexec = [launcher(2)[0], "-n", len(nodes) * per_node, *placing, *reaching]
        limit = ["timeout", "--kill-after=10", 2 * TIMEOUT]
        command = [*self._enter("head", "--net", "--uts", "--mount"), *limit, *mpiexec, sys.executable, *arguments]
        job = self.enter_context(subprocess.Popen(
            list(map(str, command)), env=self._environment(**variables), text=True,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
        ))  # fmt: skip
        self.callback(job.terminate)
        return job

    def run(self, *arguments, status=0, **options):
        job = self.start(*arguments, **options)
        out, err = job.communicate()
        assert job.returncode == status, f"exit {job.returncode}\n{out}\n{err}"
        return subprocess.CompletedProcess(job.args, status, out, err)

    def start_slurm(self):
        settings = _SLURM.format(scratch=self.scratch, nodes=",".join(self.nodes))
        (self.folder / "slurm.conf").write_text((ROOT / ".ci/slurm.conf").read_text() + settings)
        for name, daemon in {"head": "slurmctld", **dict.fromkeys(self.nodes, "slurmd")}.items():
            self.shell(name, f'setsid -f /usr/sbin/{daemon} -D >"$TMPDIR/{daemon}.log" 2>&1')
        wait_for(lambda: self.shell("head", "sinfo --noheader --format=%t || true") == "idle\n", "SLURM", 0.5)

    def crash(self, name):
        """End all that runs on a node. Its connections close, so the others hear of it."""
        self._first_processes[name].kill()

    def cut_power(self, name):
        """The link goes first, so the others hear nothing more."""
        self.shell("head", f"ip link set {name} down")
        self.crash(name)

    def programs(self, name):
        """The command lines of what runs on a node."""
        listing = self.shell(name, "cat /proc/[0-9]*/cmdline 2>/dev/null || true")
        return listing.replace("\0", " ")

    def bytes_sent(self, name):
        return int(self.shell(name, "cat /sys/class/net/eth0/statistics/tx_bytes"))

    def delay(self, name, milliseconds):
        """Put a delay into each direction of a node's link. This needs no netem in the kernel."""
        near, far, hub = f"{name}-near", f"{name}-far", f"{name}-hub"
        self.shell(
            "head",
            f"""
            cd {shlex.quote(str(self.scratch))}
            ip link add {name}-side up type bridge
            for tap in {near} {far}; do ip tuntap add $tap mode tap; ip link set $tap up; done
            ip link set {name} master {name}-side
            ip link set {near} master {name}-side
            ip link set {far} master switch
            vde_switch --daemon --hub --tap {near} --sock $PWD/{hub} >{hub}.log 2>&1
            setsid -f sh -c 'sleep infinity | wirefilter -v $PWD/{hub}:tap://{far} -d {milliseconds}' >{far}.log 2>&1
            """,
        )

    def throttle(self, name, bytes_per_second):
        """Limit what a node sends."""
        self.shell(name, f"tc qdisc add dev eth0 root tbf rate {bytes_per_second:.0f}bps burst 4kb limit 8mb")

    def round_trip(self, here, there):
        """The least of a few, in seconds."""
        summary = self.shell(here, f"ping -q -c 10 -i 0.1 -w 30 {there}")
        return float(summary.rpartition("=")[2].split("/")[0]) / 1000
