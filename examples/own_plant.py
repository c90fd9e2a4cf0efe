"""From your own python-control plant to a tracking time, its proof and a report."""

import control as ct
from figures import FOLDER

import pwlcert

plant = ct.tf([2], [30, 13, 1])
loop = pwlcert.pid_loop(plant, delay=1, kp=2.5, ti=8, td=1.5, limits=(0, 1), setpoint=0.6, step=1)

tuning = pwlcert.tune(loop, {"Tt": (0.5, 50)}, "iae")
print(tuning)

verdict = pwlcert.write_report(tuning.loop, FOLDER / "own-plant.html")
print(verdict)
verdict.certificate.save(FOLDER / "own-plant.json")
