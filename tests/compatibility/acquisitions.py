"""Acquisition functions, built with only what the first release had.

Run this on 3350e37 alone, to write their states to version-1/. If a test of them fails, mend the
code.

    mkdir ../release && git archive 3350e37 | tar -x -C ../release
    PYTHONPATH=../release OMP_NUM_THREADS=1 python tests/compatibility/acquisitions.py
"""

import json
from pathlib import Path

import torch
from botorch.models import SingleTaskGP

from ax_priorbo import acquisition, models

STATES = Path(__file__).parent / "version-1" / "acquisition-states.json"
POINTS = torch.quasirandom.SobolEngine(2).draw(12, dtype=torch.double)[1:]
X, PENDING, ELSEWHERE = POINTS[:6], POINTS[6:8], POINTS[8:, None]
Y = (4 * X).sin().sum(dim=-1, keepdim=True)


def prior(X):
    return torch.stack([(4 * X).sin().sum(dim=-1) + X[..., 0], X.prod(dim=-1)], dim=-1)


def corrected():
    mismatch = models.MismatchGP(X, Y, prior=prior, batch_shape=(2,))
    return models.PriorInformedGP(X, Y, prior=prior, span=X.new_ones(2), mismatch=mismatch)


MODELS = {
    "standard": lambda: models.StandardGP(X, Y),
    "local-gain": lambda: models.LocalGainGP(X, Y, prior=prior),
    "prior-mean": lambda: models.PriorMeanGP(X, Y, prior=prior, batch_shape=(2,)),
    "corrected": corrected,
    "mixture": lambda: models.WeightedMixtureGP(
        [models.StandardGP(X, Y), corrected()], X.new_tensor([[0.25, 0.5], [0.75, 0.5]])
    ),
    "kriging": lambda: models.KrigingGP(X, Y),
    "committee": lambda: models.Committee([models.StandardGP(X, Y), models.KrigingGP(X, Y)]),
    "botorch": lambda: SingleTaskGP(X, Y),
}
ARGUMENTS = {
    **dict.fromkeys(["WMEI", "MLEI", "UtilityMean", "KGCP", "LogKGCP"], (1.5,)),
    **dict.fromkeys(["AEI", "EQI", "NoisyKGCP", "LogNoisyKGCP"], (X,)),
    "PGEI": (1.5, lambda X: prior(X)[..., :1], 0.5),
}
CASES = [
    *(f"{name} standard free" for name in ARGUMENTS),
    *(f"{name} standard pending" for name in ARGUMENTS),
    *(f"WMEI {model} pending" for model in MODELS if model != "standard"),
]


def build(case, shift=0.0):
    """Return the function on a model whose hyperparameters are moved off their defaults."""
    name, kind, state = case.split()
    model, pending = MODELS[kind](), PENDING if state == "pending" else None
    for parameter in model.parameters():
        parameter.data += shift
    return getattr(acquisition, name)(model, *ARGUMENTS[name], X_pending=pending)


def entry(case):
    function = build(case, shift=0.25)
    state = {key: value.tolist() for key, value in function.state_dict().items()}
    return json.dumps({"values": function(ELSEWHERE).tolist(), "state": state})


if __name__ == "__main__":
    STATES.write_text("{\n" + ",\n".join(f'"{case}": {entry(case)}' for case in CASES) + "\n}\n")
