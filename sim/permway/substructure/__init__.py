"""The ballast and the soil under the track, modelled by finite elements (Rhayma et al. 2013).

The model is a vertical slice along one rail, over which a bogie moves. `track` has its inputs and
outputs, and `bay` meshes one sleeper bay with the elements of `elements`. There are two solvers:

- `periodic`, with `floquet`, gives the steady state of an endless elastic track. It is the default.
- `newmark`, with `plasticity`, steps through a first passage in time, and lets the layers yield.

`condition` solves nothing. It says what a section's chance of failure calls for.
"""
