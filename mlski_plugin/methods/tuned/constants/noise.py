"""How noise is told from unresolved detail, from a solver's printed digits, and from rounding."""

# Noise or detail

#: A nugget must raise the log-likelihood by this much, since as a further parameter it gains a little by chance.
NOISE_EVIDENCE = 2
#: While the kernel is tuned, noise may be this many times what it explains, so that it always has something to learn.
MOST_NOISE_WHILE_TUNING = 1.5
#: Noise is believed if the fit takes under half of the runs' degrees of freedom. Under a third, the surrogate's error
#: is half the noise, and falls only as 1/√N.
BELIEVED_FREEDOM = 1 / 2
SATURATED_FREEDOM = 1 / 3
#: Noise also needs this many degrees of freedom to spare, since a few runs of any model can pass for it. To end a study
#: it needs twice as many.
SPARE_FREEDOM = 50
#: Noise is everywhere alike, and the misfit at a jump is not. So the residuals' median size must be this share of their
#: RMS. For normal noise it is 0.67.
EVEN_RESIDUALS = 0.5
#: The user is warned if an output's noise and error are over this share of its spread, as when the solver misreads an
#: input. With fewer runs than the second number, a sound model may look like that.
ERRATIC_SHARE = 1.0
FEWEST_ERRATIC_RUNS = 30

# Twins: runs close to earlier ones

#: How many twins are run, and the least and most of the way to another run that each is moved. Between those it moves
#: far enough to change the value by a few times the noise, so that rounding changes too.
TWIN_RUNS = 12
TWIN_DISTANCES = (1e-4, 3e-3)
#: Twins confirm noise if their residuals typically differ by this share of it. Independent noise gives 0.95, and detail
#: that is merely unresolved gives nearly 0.
TWINS_DIFFER = 0.3

# Printed digits

#: Fewer significant digits than the first are more likely counts or steps. More than the second are full precision.
FEWEST_DIGITS = 3
MOST_DIGITS = 11
#: How many runs are looked at for their digits. So many do not all end in a zero by chance.
RUNS_READ_FOR_DIGITS = 64
#: Noise up to this many times that of the printed digits is put down to them, and needs no twins.
PRINTED_NOISE_RATIO = 3
#: A fit is limited by the printed digits once its error is this share of their rounding. More runs would gain little.
WITHIN_DIGITS = 0.6

# Rounding

#: A fit is exact if its error is within this share of the spread, plus this many roundings of the values. The linear
#: algebra itself loses about that much.
EXACT_FIT_ERROR = 1e-12
EXACT_FIT_ROUNDINGS = 64
