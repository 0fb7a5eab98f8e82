"""Real FMUs, built on the spot. All are one tank under a PI controller, after a step from 0 to 1.

The gains are `kp` and `ki`, the constants `gain`, `lag` and `sensor.lag`, and the outputs `sensed`
and `power`. A run lasts 20 s.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

CONSTANTS = {"gain": (0.5, 4.0), "lag": (1.0, 8.0)}
TRUTH = {"gain": 1.2, "lag": 6.0}
COMPILER = shutil.which("cc")

_SCRIPT = """
from pythonfmu import DefaultExperiment, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Tank(Fmi2Slave):
    default_experiment = DefaultExperiment(start_time=0.0, stop_time=20.0, step_size=0.1)

    def __init__(self, **given):
        super().__init__(**given)
        self.kp, self.ki, self.gain, self.lag, self.sensor_lag = 1.0, 0.2, 2.0, 4.0, 1.0
        self.temperature = self.sensed = self.integral = self.power = 0.0
        fixed = {"causality": Fmi2Causality.parameter, "variability": Fmi2Variability.fixed}
        for name in ("kp", "ki", "gain", "lag"):
            self.register_variable(Real(name, **fixed))
        get, put = lambda: self.sensor_lag, lambda value: setattr(self, "sensor_lag", value)
        self.register_variable(Real("sensor.lag", getter=get, setter=put, **fixed), nested=False)
        for name in ("sensed", "power"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def exit_initialization_mode(self):
        self.power = self.kp

    def do_step(self, time, step):
        for _ in range(round(step / 0.025)):
            self.integral += 0.025 * self.ki * (1 - self.sensed)
            self.temperature += 0.025 * (self.gain * self.power - self.temperature) / self.lag
            self.sensed += 0.025 * (self.temperature - self.sensed) / self.sensor_lag
            self.power = self.kp * (1 - self.sensed) + self.integral
        return True
"""


def build_tank(path):
    """Write the tank as an FMU of FMI 2, with pythonfmu, which needs no compiler."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tank_model.py").write_text(_SCRIPT)
        command = [sys.executable, "-m", "pythonfmu", "build", "-f", "tank_model.py"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        shutil.move(Path(folder, "Tank.fmu"), path)
    return Path(path)


def recording(kp, ki, gain=TRUTH["gain"], lag=TRUTH["lag"], reference=1.0):
    """Return what the real tank records, which is what the FMUs compute at these constants."""
    temperature = sensed = integral = 0.0
    rows = [(0.0, kp * reference)]
    for _ in range(800):
        integral += 0.025 * ki * (reference - sensed)
        temperature += 0.025 * (gain * rows[-1][1] - temperature) / lag
        sensed += 0.025 * (temperature - sensed)
        rows.append((sensed, kp * (reference - sensed) + integral))
    sensed, power = np.array(rows[::4]).T
    return pd.DataFrame({"time": 0.1 * np.arange(201), "sensed": sensed, "power": power})


def run_the_rig(sheet="results.csv"):
    """Run each row of the sheet that has no recording yet, and enter the file's name."""
    if not Path(sheet).exists():
        return
    rows = pd.read_csv(sheet, dtype=str)
    for place, row in rows[rows["trace"].isna()].iterrows():
        rows.loc[place, "trace"] = record(float(row["kp"]), float(row["ki"]), place + 1)
    rows.to_csv(sheet, index=False)


def record(kp, ki, number):
    """Write a recorder's file, with a noisy sensor, and return its name."""
    trace, name = recording(kp, ki), f"recordings/run-{number}.csv"
    trace["sensed"] += np.random.default_rng(number).normal(0, 0.002, len(trace))
    trace = trace.assign(time=1000 * trace["time"]).rename(columns={"time": "Time [ms]"})
    Path(name).parent.mkdir(exist_ok=True)
    trace.to_csv(name, sep=";", decimal=",", float_format="%.6g", index=False)
    return name


def cost_of(trace):
    return {"cost": (1 - trace["sensed"]).abs().mean() + 0.05 * (trace["power"] ** 2).mean()}


# In the order of the array in fmus.c: name, type, causality, start and further attributes.
_VARIABLES = [
    ("kp", "Real", "parameter", 1, 'min="0" max="100"'),
    ("ki", "Real", "parameter", 0.2, ""),
    ("gain", "Real", "parameter", 2, ""),
    ("lag", "Real", "parameter", 4, 'declaredType="Time"'),
    ("sensor.lag", "Real", "parameter", 1, 'unit="s"'),
    ("unused", "Real", "parameter", 0, ""),
    ("fault_above", "Real", "parameter", 1e9, ""),
    ("fault", "Enumeration", "parameter", 1, 'declaredType="Fault"'),
    ("heaters", "Integer", "parameter", 1, ""),
    ("integrates", "Boolean", "parameter", "true", ""),
    ("solver_step", "Real", "parameter", 0.025, ""),
    ("reference", "Real", "input", 1, ""),
    ("enabled", "Boolean", "input", "true", ""),
    ("sensed", "Real", "output", None, ""),
    ("power", "Real", "output", None, ""),
    ("tank.T", "Real", "local", 0, 'initial="exact"'),
    ("integral", "Real", "local", None, ""),
    ("rate", "Real", "calculatedParameter", None, ""),
]
FAULTS = ["crash", "hang", "error", "exit", "nan", "stop", "wear"]


def build_native(path, version=3, interface="CoSimulation", experiment='stopTime="20"'):
    """Compile the tank, with variables of every type and a `fault` at `kp > fault_above`."""
    import fmpy

    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(path, "w") as archive:
        library = Path(folder, "tank" + fmpy.sharedLibraryExtension)
        # FMPy wants every function of the standard to exist.
        text = "".join(h.read_text() for h in Path(fmpy.__file__).parent.glob("c-code/fmi[23]*.h"))
        functions = sorted({*re.findall(r"(fmi[23]\w+)TYPE\b", text)})
        (rest := Path(folder, "rest.c")).write_text(
            "".join(f"__attribute__((weak)) int {f}(void) {{ return 3; }}\n" for f in functions)
        )
        sources = [Path(__file__).with_suffix(".c"), rest]
        subprocess.run([COMPILER, "-shared", "-fPIC", "-o", library, *sources], check=True)
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        archive.write(library, f"binaries/{platform}/{library.name}")
        archive.writestr("modelDescription.xml", _description(version, interface, experiment))
    return Path(path)


def _description(version, interface, experiment):
    items = "".join(f'<Item name="{name}" value="{n}"/>' for n, name in enumerate(FAULTS, 1))
    types = {
        2: '<SimpleType name="Time"><Real unit="s" min="0.01"/></SimpleType>'
        f'<SimpleType name="Fault"><Enumeration>{items}</Enumeration></SimpleType>',
        3: '<Float64Type name="Time" unit="s" min="0.01"/>'
        f'<EnumerationType name="Fault">{items}</EnumerationType>',
    }
    variables = []
    for place, (name, kind, causality, start, more) in enumerate(_VARIABLES):
        usual = "continuous" if kind == "Real" else "discrete"
        variability = "fixed" if "arameter" in causality else usual
        head = f'name="{name}" valueReference="{place}" causality="{causality}" '
        head += f'variability="{variability}"'
        more += f' start="{start}"' * (start is not None)
        if version == 2:
            initial = 'initial="exact"' * ("initial" in more)
            body = f"<{kind} {more.replace(initial, '')}/>"
            variables.append(f"<ScalarVariable {head} {initial}>{body}</ScalarVariable>")
        else:
            tag = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
            variables.append(f"<{tag} {head} {more}/>")
    if version == 3:
        variables.append(
            '<Float64 name="profile" valueReference="18" causality="output">'
            '<Dimension start="2"/></Float64>'
        )
    states = "".join(f'<Unknown index="{index}"/>' for index in (14, 16, 17))
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="tank" guid="tank"
        instantiationToken="tank">
      <{interface} modelIdentifier="tank" canHandleVariableCommunicationStepSize="true"
        completedIntegratorStepNotNeeded="true"/>
      <TypeDefinitions>{types[version]}</TypeDefinitions>
      <DefaultExperiment stepSize="0.1" {experiment}/>
      <ModelVariables>{"".join(variables)}</ModelVariables>
      <ModelStructure>{f"<Derivatives>{states}</Derivatives>" * (version == 2)}</ModelStructure>
    </fmiModelDescription>"""
