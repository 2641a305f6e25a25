"""What several methods share: downward-closed index sets, and sums of tensor products over their nodes.

`leja`, `score_map` and `panels` serve one input at a time. Nothing here knows a kernel."""
