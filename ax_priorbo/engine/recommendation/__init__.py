"""What a study has shown so far: the setting or settings to use, and which simulations to trust."""

from ax_priorbo.engine.recommendation.claims import Standing
from ax_priorbo.engine.recommendation.front import Front, TradeOff
from ax_priorbo.engine.recommendation.setting import Recommendation, best_in, recommendation
from ax_priorbo.engine.recommendation.trade_offs import TradeOffs
from ax_priorbo.engine.recommendation.trust import trust_table

__all__ = [
    "Front",
    "Recommendation",
    "Standing",
    "TradeOff",
    "TradeOffs",
    "best_in",
    "recommendation",
    "trust_table",
]
