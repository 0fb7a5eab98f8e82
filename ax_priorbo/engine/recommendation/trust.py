"""Which simulations to believe."""

import pandas as pd

from ax_priorbo.engine.candidates.trust import NO_SIMULATION
from ax_priorbo.engine.study import Study


def trust_table(study: Study, metric: str | None = None) -> pd.DataFrame:
    """Return a row for each simulation and one for none, about the objectives or one metric."""
    surrogates, config = study.surrogates, study.record.config
    quantities = config.objectives if metric is None else (config.named(metric),)
    sources = [surrogates.sources[q] for q in quantities if q in surrogates.sources]
    fits = pd.DataFrame(
        [{n: e.held_out_r2 for n, e in zip(t.names, t.predictors, strict=True)} for t in sources]
    ).mean()
    if all(map(surrogates.has_results, quantities)):
        table = pd.DataFrame(study.generator.trust(quantities))
    else:
        table = pd.DataFrame({"weight": 1 / (len(fits) + 1)}, index=[*fits.index, NO_SIMULATION])
    table = table.reindex(pd.Index([*study.options.simulations, NO_SIMULATION], name="simulation"))
    return table.fillna({"weight": 0.0}).assign(emulator_r2=fits.astype(float))
