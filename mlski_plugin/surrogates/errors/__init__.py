"""The model of a statistic's error: error = within + `TAIL_MARGIN` · tails + rounding.

*Within* the runs, each method has its own evidence: the changes between a grid's last orders (`orders`), the
multi-indices that are not yet refined, or a posterior (`calibration`).
Where all runs have one value there is none (`flatness`).

The *tails* are the same for all. Along one input, let g be the model's change from its value at the median, and the
*depth* the size of the input's normal score, or its like for atoms (`atom_tails`). The growth of |g| over three outer
depths is continued (`tails`), which gives E|g| and E[g²] where no run is. The error is the part of those that the fit
does not share. A grid reads g from its lines of runs. A scattered fit has no such lines, so it is read along `rays`.

If the tails outweigh a statistic, a warning says so. If the runs bear that out, the study stops.
"""
