"""The ballast and the soil under the track, modelled by finite elements (Rhayma et al. 2013).

The model is a vertical slice along one rail, over which a few of a train's wheels move. `track` has
its inputs and outputs. `bay` meshes one bay, which is the length of track that belongs to one
sleeper, with the elements of `elements`. There are two solvers:

- `periodic`, with `floquet`, gives the steady state of an endless elastic track. It is the default.
- `newmark`, with `plasticity`, steps through a first passage in time, and lets the layers yield.

`condition` does not use the model. It says what to do about a section, given the chance that its
substructure fails.
"""
