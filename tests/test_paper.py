"""The smallest ladder of the paper. The whole reproduction is a slow test of the command line."""

from mps_eh.paper.runs import Runs
from mps_eh.paper.tables import TABLES


def test_the_isotropic_table_has_the_printed_weights(monkeypatch):
    monkeypatch.setattr(Runs, "lengths", lambda self, *printed: [10])
    rows = TABLES["table_isotropic"][1](Runs(quick=True))
    assert [(row["quantity"], row["agrees"]) for row in rows[1:]] == [(f"J{n}", True) for n in range(1, 5)]
