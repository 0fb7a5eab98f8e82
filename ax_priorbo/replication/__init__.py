"""Which setting runs again, and how sure a pick is. Pure functions; higher values are better."""

from ax_priorbo.replication.ocba import bonferroni, ocba_allocation
from ax_priorbo.replication.tally import Tally

__all__ = ["Tally", "bonferroni", "ocba_allocation"]
