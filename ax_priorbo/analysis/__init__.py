"""Cards for `Client.compute_analyses` that show why a study suggests what it does."""

from ax_priorbo.analysis.agreement import AgreementPlot
from ax_priorbo.analysis.constants import ConstantsPlot
from ax_priorbo.analysis.front import FrontPlot
from ax_priorbo.analysis.leaders import LeadersPlot
from ax_priorbo.analysis.mismatch import MismatchPlot
from ax_priorbo.analysis.progress import ProgressPlot
from ax_priorbo.analysis.response import ResponsePlot
from ax_priorbo.analysis.schedule import SchedulePlot
from ax_priorbo.analysis.traces import TracePlot
from ax_priorbo.analysis.trust import TrustPlot

__all__ = [
    "AgreementPlot",
    "ConstantsPlot",
    "FrontPlot",
    "LeadersPlot",
    "MismatchPlot",
    "ProgressPlot",
    "ResponsePlot",
    "SchedulePlot",
    "TracePlot",
    "TrustPlot",
]
