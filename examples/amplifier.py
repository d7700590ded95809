"""
Size an amplifier with ngspice
==============================

The circuit simulator ngspice must be installed. The amplifier is a common-emitter stage with an
emitter follower. We choose six resistors, a capacitor and one of three kinds of transistor, for the
widest bandwidth within limits on gain, power and peaking. Outputs are read to four digits, so
finite differences are of no use, and the trust region does the work.

scipy's COBYQA gets the same 200 simulations. It knows no choices, so each transistor gets a third.
"""

import functools
import re
import shutil
import subprocess
import sys

import numpy as np
import scipy.optimize

import bfo_plugins

BUDGET = 200
TRANSISTORS = {
    "general purpose": "is=7e-15 bf=250 vaf=75 rb=10 cje=4.5p cjc=3.6p tf=300p ikf=70m",
    "high gain": "is=2e-14 bf=500 vaf=60 rb=40 cje=8p cjc=3p tf=450p ikf=50m",
    "radio": "is=1e-15 bf=70 vaf=40 rb=25 cje=1.5p cjc=1.2p tf=140p ikf=25m",
}
# The lower bound, the guess and the upper bound of each size, in ohms or farads.
SIZES = {
    "upper_bias": (5e3, 47e3, 200e3),
    "lower_bias": (1e3, 10e3, 50e3),
    "collector": (100, 2200, 10e3),
    "degeneration": (2, 100, 500),
    "emitter": (20, 470, 5e3),
    "follower": (100, 2200, 10e3),
    "peaking": (1e-12, 10e-12, 500e-12),
}
LOWER, GUESS, UPPER = np.transpose(list(SIZES.values()))
LEAST_GAIN = 20  # dB
MOST_POWER = 80  # mW
MOST_PEAKING = 1  # dB

NETLIST = """amplifier
vcc supply 0 12
vin source 0 dc 0 ac 1
rs source in 50
cin in base 10u
r1 supply base {upper_bias}
r2 base 0 {lower_bias}
q1 collector base emitter npn1
rc supply collector {collector}
re emitter tap {degeneration}
cp emitter tap {peaking}
rb tap 0 {emitter}
cb tap 0 100u
q2 supply collector out npn1
rf out 0 {follower}
cl out 0 10p
.model npn1 npn({transistor})
.control
op
let power = -12000 * i(vcc)
print power
ac dec 60 100k 10g
let level = db(v(out))
let gain = level[0]
let peaking = vecmax(level) - gain
let edge = gain - 3
meas ac corner when level=edge fall=1
let bandwidth = corner / 1e6
print gain peaking bandwidth
.endc
.end
"""


@functools.cache  # scipy asks for the objective and the limits apart
def simulate(sizes, transistor):
    netlist = NETLIST.format(
        transistor=TRANSISTORS[transistor], **dict(zip(SIZES, sizes, strict=True))
    )
    ended = subprocess.run(["ngspice", "-b"], input=netlist, capture_output=True, text=True)
    printed = dict(re.findall(r"^(\w+) = (\S+)$", ended.stdout, re.M))
    names = ("bandwidth", "gain", "power", "peaking")
    return {name: float(f"{float(printed.get(name, 'nan')):.4g}") for name in names}


def excesses(outputs):
    """Each is at most 0 where its limit is kept."""
    return [
        1 - outputs["gain"] / LEAST_GAIN,
        outputs["power"] / MOST_POWER - 1,
        outputs["peaking"] / MOST_PEAKING - 1,
    ]


def by_forager(seed):
    """An ``Engine`` takes a choice among its variables, and the objective and limits together."""
    is_a_size = [True] * len(SIZES) + [False]
    engine = bfo_plugins.Engine(
        [*zip(LOWER, UPPER, strict=True), (0, len(TRANSISTORS) - 1)],
        x0=[*GUESS, 0],
        log=is_a_size,
        categorical=np.logical_not(is_a_size),
        max_evals=BUDGET,
        seed=seed,
    )
    while engine.n_evals < BUDGET:
        for ticket, x in zip(*engine.ask(), strict=True):
            outputs = simulate(*design(x))
            engine.tell(ticket, -outputs["bandwidth"], excesses(outputs))
    return design(engine.best.x)


def design(x):
    return tuple(x[:-1]), list(TRANSISTORS)[int(x[-1])]


def by_cobyqa(transistor):
    """The widest bandwidth that it sees within the limits. It works on logarithms too."""
    bandwidths = [0.0]

    def outputs(logarithms):
        found = simulate(tuple(np.exp(logarithms)), transistor)
        if max(excesses(found)) <= 0:
            bandwidths.append(found["bandwidth"])
        return found

    scipy.optimize.minimize(
        lambda x: -outputs(x)["bandwidth"],
        np.log(GUESS),
        method="COBYQA",
        bounds=scipy.optimize.Bounds(np.log(LOWER), np.log(UPPER)),
        constraints=scipy.optimize.NonlinearConstraint(lambda x: excesses(outputs(x)), -np.inf, 0),
        options={"maxfev": round(BUDGET / len(TRANSISTORS))},
    )
    return np.nanmax(bandwidths)


if __name__ == "__main__":
    if not shutil.which("ngspice"):
        sys.exit("This example needs the program ngspice.")
    sizes, transistor = by_forager(seed=1)
    outputs = simulate(sizes, transistor)
    print(f"forager: {outputs['bandwidth']} MHz, with the {transistor} transistor")
    print(", ".join(f"{name} {size:.3g}" for name, size in zip(SIZES, sizes, strict=True)))
    print(outputs)
    print(f"COBYQA: {max(map(by_cobyqa, TRANSISTORS))} MHz")
