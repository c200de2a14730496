"""The paper's method on a new plant: what do data alone, a prior alone, and both certify?

python examples/the_paper.py [PICTURE]
"""

import sys
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import cont2discrete

import cmz_safe_control as cmz
from cmz_safe_control.model.closed_loop import Level, closed_loop_set

# A ball on a hill. It rolls off by itself, and its owner knows the slope and its mass only roughly.
prior = cmz.Prior(
    A=[[0, 1], ["slope", -0.3]],
    B=[[0], ["1 / mass"]],
    parameters={"slope": [0.7, 1.5], "mass": [0.8, 1.3]},
    time="continuous",
)
noise = np.array([0.003, 0.015])
problem = cmz.Problem(
    sample_time=0.1,
    states=("position", "speed"),
    inputs=("force",),
    state_limits=([-1, -1], [1, 1]),
    input_limits=([-2], [2]),
    disturbance=noise,
    prior=prior,
)

# The true plant, which the method never sees, gives a short log.
A, B, *_ = cont2discrete((np.array([[0, 1], [1.1, -0.3]]), np.array([[0], [1 / 0.9]]), 0, 0), 0.1)
random, states, commands = np.random.default_rng(0), [np.zeros(2)], []
for _ in range(12):
    commands.append(random.uniform(-1.5, 1.5, 1) - states[-1] @ [3, 1])
    commands[-1] = commands[-1].clip(-2, 2)
    states.append(A @ states[-1] + B @ commands[-1] + noise * random.uniform(-1, 1, 2))
log = cmz.Transitions.from_run(states, commands)

certificates = {
    "data alone": cmz.learn(replace(problem, prior=None), log),
    "the prior alone": cmz.learn(problem),
    "both": cmz.learn(problem, log),
}
figure = Figure(figsize=(13, 4.2), layout="constrained")
models, loops, sets = figure.subplots(1, 3)
for name, certificate in certificates.items():
    cmz.check_certificate(certificate)
    assert certificate.model_set.contains(np.c_[A, B])
    print(f"{name:>15}: {certificate.share_of_limits:.0%} of the limits are certified")
    certificate.model_set.as_cmz().plot(models, entries=((1, 0), (1, 2)), label=name)
    certificate.invariant_set.plot(sets, fill=False, alpha=1, color=f"C{len(sets.patches)}")
best = certificates["both"]
for name, (low, high) in best.parameter_ranges().items():
    print(f"{name:>15}: {low:.3f} to {high:.3f}")

# Theorem 1: each source of knowledge cuts down the closed loops A + B K that may be the true one.
for level in Level:
    found = closed_loop_set(problem, log, best.gain, level)
    found.plot(loops, entries=((1, 0), (1, 1)), label=level.value)

# Theorem 2 asks the state limits themselves to be contractive, which a box on this plant is not.
slanted = replace(problem, state_limits=best.invariant_set)
direct = cmz.solve_theorem_2(slanted, log)
exact = cmz.learn(slanted, log).contraction
print(f"On that set, Theorem 2 gives λ = {direct.contraction:.3f} with ρ = {direct.rho:.2f},")
print(f"and the exact method λ = {exact:.3f}. Only a λ below 1 is a guarantee.")

models.plot(A[1, 0], B[1, 0], "k+", label="the truth")
models.set(title="Models that fit (Lemma 5)", xlabel="A[1, 0]", ylabel="B[1, 0]")
loops.set(title="Closed loops (Theorem 1)", xlabel="(A + B K)[1, 0]", ylabel="(A + B K)[1, 1]")
sets.set(title="Certified sets", xlabel="position", ylabel="speed")
models.legend()
loops.legend()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "the_paper.png")
