"""The jointed arm behind the live sampler and the supervisor, on a simulated clock."""

import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml

from benchmarks.ground import jointed_arm
from cmz_safe_control import load_certificate
from cmz_safe_control.signals.state_sampler import StateSampler
from cmz_safe_control.supervisor.certificate_store import CheckedCertificate
from cmz_safe_control.supervisor.settings import SupervisorSettings
from cmz_safe_control.supervisor.supervisor import Supervisor

_FOLDERS = tempfile.TemporaryDirectory()


@cache
def prepared(mode, jitter=5e-4, seed=0):
    """Return the folder that `init` and `learn` filled. The bag is beside it."""
    folder = Path(tempfile.mkdtemp(dir=_FOLDERS.name))
    jointed_arm.record_bag(jointed_arm.JointedArm(mode, seed), folder / "bag", jitter)
    return jointed_arm.prepare(folder, mode)


def parameters(folder):
    sections = yaml.safe_load((folder / "parameters.yaml").read_text())
    return {
        key: value for one in sections.values() for key, value in one["ros__parameters"].items()
    }


def nanoseconds(seconds):
    return jointed_arm.EPOCH * 10**9 + round(seconds * 1e9)


class ArmLoop:
    """Runs on the parameters that `init` wrote. `lost` is the share of states lost singly."""

    def __init__(self, mode, jitter=5e-4, seed=0, lost=0.0, **choices):
        folder = prepared(mode, jitter, seed)
        certificate, given = load_certificate(folder / "certificate.json"), parameters(folder)
        problem = certificate.problem
        self.arm, self.now = jointed_arm.JointedArm(mode, seed + 100), 0.0
        self._sampler = StateSampler(problem, given["fields"])
        known = SupervisorSettings.for_problem.__kwdefaults__
        settings = {name: value for name, value in given.items() if name in known}
        self.supervisor = Supervisor(problem, SupervisorSettings.for_problem(problem, **settings))
        held = CheckedCertificate.check(certificate, problem, **choices)
        self.supervisor.store.restore(held, 0, 0, "")
        self.supervisor.activate(nanoseconds(0))
        self._jitter, self._lost, self._since_loss = jitter, lost, 0

    def run(self, seconds, policy=None, states=True):
        """Return the steps that answered states."""
        arm, supervisor, steps, start = self.arm, self.supervisor, [], self.now
        due = start + np.arange(0, seconds, jointed_arm.STATE_PERIOD)
        for time in np.sort(due + arm.random.exponential(self._jitter, len(due))):
            self.now = max(self.now, time)
            sample = self._sample() if states else None
            if sample is None or self._is_lost():
                self.send(supervisor.poll(nanoseconds(self.now)))
                continue
            self.now += 0.001 + arm.random.exponential(self._jitter)
            now = nanoseconds(self.now)
            if policy:
                supervisor.set_nominal(policy(arm.angles), now)
            if decision := supervisor.decide(sample.values, sample.stamp, now):
                steps.append(supervisor.sent(decision, now))
                self.send(steps[-1])
        self.now = max(self.now, start + seconds)
        return steps

    def send(self, step):
        self.arm.advance(self.now)
        if step is not None:
            self.arm.command[:] = step.input

    def _is_lost(self):
        is_lost = self._since_loss > 0 and self.arm.random.random() < self._lost
        self._since_loss = 0 if is_lost else self._since_loss + 1
        return is_lost

    def _sample(self):
        sec, nanosec = divmod(nanoseconds(self.arm.advance(self.now)), 10**9)
        header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id="")
        angles, speeds = self.arm.measure()
        message = SimpleNamespace(
            header=header, name=jointed_arm.JOINTS, position=angles, velocity=speeds
        )
        return self._sampler.receive("/joint_states", message, nanoseconds(self.now))
