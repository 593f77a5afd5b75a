"""Which failed sleepers must be replaced now, and which can wait (Zhao et al. 2007).

One failed sleeper does little harm, but a run of failed neighbours does. R2 is the chance that no
two neighbours will be failed at some horizon, such as the next major maintenance, and R3 the
chance that no three will be. A policy's performance target is for R2, and its safety target for
R3. Both apply to each segment, which is a stretch of some tens of sleepers.

Start with `rules`, which applies a policy's rule by calling on the other modules.
"""
