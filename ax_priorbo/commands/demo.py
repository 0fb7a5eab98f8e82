"""Tune the heliostat plant from its 13 simulations, as a user's script would."""

from functools import partial
from pathlib import Path

from ax import Client, RangeParameterConfig
from tqdm import tqdm

from ax_priorbo.analysis.report import write_report
from ax_priorbo.commands.report import check_target
from ax_priorbo.engine.recommendation import Recommendation
from ax_priorbo.plants.heliostat import (
    K_BOUNDS,
    SIX_PARAMETERS,
    TWO_PARAMETERS,
    HeliostatPlant,
    simulated_tables,
)
from ax_priorbo.sources.table.simulation import Simulation
from ax_priorbo.strategy.building import prior_strategy
from ax_priorbo.strategy.results import recommend, trust


def run(*, parameters: int, trials: int, seed: int, report: Path | None) -> int:
    """Run the study and print its outcome."""
    if report is not None:
        check_target(report)
    plant = HeliostatPlant(zones=TWO_PARAMETERS if parameters == 2 else SIX_PARAMETERS)
    print(
        f"A solar tower's {parameters} aiming parameters are tuned for the most power.\n"
        "13 simulations each have the flux limit (kW/m2), mirror error (mrad) or reflectivity "
        "wrong.\n"
    )
    bar = partial(tqdm, disable=None)  # drawn only in a terminal, so that logs stay clean
    tables = bar(simulated_tables(plant.zones, seed=seed), desc="Simulating", total=13)
    simulations = [Simulation(table, name=name) for name, table in tables]

    client = Client()
    client.configure_experiment(
        parameters=[
            RangeParameterConfig(name=name, bounds=K_BOUNDS, parameter_type="float")
            for name in plant.parameters
        ],
        name="Solar tower aim points",
    )
    client.configure_optimization(objective="power")
    client.set_generation_strategy(prior_strategy(simulations, seed=seed))

    powers = []
    progress = bar(range(trials), desc="Plant runs", postfix="first training the 13 emulators")
    for _ in progress:
        for index, setting in client.get_next_trials(max_trials=1).items():
            outcome = plant(**{name: float(k) for name, k in setting.items()})
            client.complete_trial(index, raw_data=outcome)
            powers.append(outcome["power"])
        progress.set_postfix_str(f"last {powers[-1]:.3f} MW, best {max(powers):.3f} MW")

    best = recommend(client)
    assert isinstance(best, Recommendation)
    low, high = best.interval
    ranking = trust(client).sort_values("weight", ascending=False).rename_axis(None)
    print(
        "\nRecommended setting: "
        + ", ".join(f"{name} = {k:.2f}" for name, k in best.parameters.items())
        + f"\nExpected power:      {best.mean:.3f} MW (95 % interval {low:.3f} to {high:.3f})"
        f"\nSimulations alone:   {powers[0]:.3f} MW (the first trial)"
        f"\nTrials used:         {len(powers)}"
        f"\n\nTrust in each simulation (the plant has limit {plant.flux_limit / 1e3:g}, "
        f"error {plant.mirror_error * 1e3:.1f}, reflectivity {plant.reflectivity}):\n"
        + ranking.to_string(float_format="{:.3f}".format, na_rep="")
    )
    if report is not None:
        write_report(client, report, units={"power": "MW"})
        print(f"\nThe report is in {report}.")
    return 0
