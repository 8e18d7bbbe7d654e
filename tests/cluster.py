"""A SLURM of a controller and two nodes, each with its own name, network, /tmp and /dev/shm.

The hosts are namespaces, joined by a bridge inside the controller's. None has a way out.
"""

import os
import subprocess
from contextlib import ExitStack

import helpers
import psutil
from helpers import wait_until

ADDRESSES = {"head": "10.77.0.1", "node1": "10.77.0.11", "node2": "10.77.0.12"}
NODES = "node1", "node2"
NAMESPACES = "--net", "--uts", "--ipc", "--mount", "--pid"

CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=5
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir=/tmp/spool
SlurmctldPidFile=/tmp/ctld.pid
SlurmdPidFile=/tmp/d.pid
SlurmctldLogFile={folder}/ctld.log
SlurmdLogFile={folder}/%n.log
SlurmdTimeout=20
KillWait=20
KillOnBadExit=1
ReturnToService=2
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName=node[1-2] CPUs=1 RealMemory=1000
PartitionName=test Nodes=ALL Default=YES State=UP
"""


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self._hosts = folder, {}
        # Not the settings that hold other tests' MPI to loopback: here it must cross the bridge.
        self._env = {
            "PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": os.environ["HOME"],
            "SLURM_CONF": str(folder / "slurm.conf"),
        }

    def boot(self):
        folder = self.folder
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder))
        hosts = {"localhost": "127.0.0.1"} | ADDRESSES
        (folder / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in hosts.items()))
        (folder / "key").touch(0o400)
        (folder / "key").write_bytes(os.urandom(128))

        self._make_host("head")
        self.shell("head", f"ip link add eth0 type bridge && {self._address('head')}")
        files = {
            "socket": "munge.sock",
            "key-file": "key",
            "pid-file": "m.pid",
            "seed-file": "seed",
        }
        options = " ".join(f"--{option}={folder / name}" for option, name in files.items())
        self.shell("head", f"munged --force --log-file=/tmp/munge.log {options} && slurmctld")
        for name in NODES:
            self.start_node(name)
        wait_until(lambda: self("sinfo", "-h", "-o", "%D %t") == "2 idle")

    def start_node(self, name):
        self._make_host(name)
        head, node = self._hosts["head"].pid, self._hosts[name].pid
        link = "ip", "link", "add", f"v{node}", "netns", head, "type", "veth"
        subprocess.run(map(str, [*link, "peer", "eth0", "netns", node]), env=self._env, check=True)
        self.shell("head", f"ip link set v{node} master eth0 up")
        self.shell(name, f"{self._address(name)} && slurmd")

    def kill_node(self, name):
        """Every process of a namespace dies with its first."""
        first = self._hosts[name]
        first.kill()
        wait_until(lambda: not helpers.is_alive(first))

    def ranks_on(self, name):
        family = self._hosts[name].children(recursive=True)
        return [process for process in family if "python" in process.name()]

    def shell(self, host, script):
        return self("bash", "-c", script, host=host)

    def __call__(self, *command, host="head", cwd="/", **variables):
        """Run a command on a host, and return what it printed."""
        enter = "nsenter", "--target", self._hosts[host].pid, *NAMESPACES, "env", f"--chdir={cwd}"
        command = list(map(str, (*enter, *command)))
        return subprocess.check_output(command, env=self._env | variables, text=True).strip()

    def _make_host(self, name):
        private = "mount -t tmpfs none /tmp && mount -t tmpfs none /dev/shm"
        names = f"hostname {name} && mount --bind {self.folder}/hosts /etc/hosts"
        # The shell stays as the first process, and so reaps the orphans that daemons leave.
        script = (
            f"{private} && {names} && ip link set lo up && echo up && while :; do sleep 9; done"
        )
        arguments = *NAMESPACES, "--mount-proc", "--fork", "--kill-child", "bash", "-c", script
        host = helpers.started(*arguments, python="unshare", program=(), env=self._env)
        process = self.enter_context(host)
        assert process.stdout.readline() == "up\n", process.stderr.read()
        (self._hosts[name],) = psutil.Process(process.pid).children()

    @staticmethod
    def _address(name):
        # A node that comes back keeps its hardware address, as a real one would.
        mac = f"02:00:00:00:00:{ADDRESSES[name].rpartition('.')[2]:0>2}"
        return f"ip address add {ADDRESSES[name]}/24 dev eth0 && ip link set eth0 address {mac} up"
