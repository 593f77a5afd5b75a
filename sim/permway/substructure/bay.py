"""The mesh of one sleeper bay, from the middle of one crib to the middle of the next.

Nodes are in rows and columns. Row 0 is the rail, whose two freedoms are deflection and slope; the others' are x and z.
The base is fixed, and has no row. The last column is the next bay's first.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.substructure import elements
from permway.substructure.track import Material, Mesh, Track


class Entries(NamedTuple):
    """The bay's stiffness and mass, entry by entry.

    A freedom is given by its row, its column and which of two it is.
    """

    one: Ints
    other: Ints
    stiffness: Floats
    mass: Floats


class Solids(NamedTuple):
    """For each rectangle: its eight freedoms, its matrices, and its Material as a row."""

    freedoms: Ints
    strains: Floats
    elastic: Floats
    volumes: Floats
    materials: Floats


class Bay:
    def __init__(self, track: Track, mesh: Mesh) -> None:
        self.track, self.columns, self.rows = track, 4 * mesh.along, 1 + sum(mesh.rows)
        crib = (track.spacing - track.sleeper_width) / 2
        quarters = [0, crib, track.spacing / 2, track.spacing - crib, track.spacing]
        self.x: Floats = np.interp(np.arange(self.columns + 1) / mesh.along, np.arange(5), quarters)
        self.middle, self.under_sleeper = self.columns // 2, 1 + mesh.rows[0]
        self.solids = self._solids(mesh)
        self.entries = self._entries()

    def rail_shapes(self, x: Floats) -> tuple[Ints, Floats]:
        """For places in the bay: the first column of each one's element of rail, and its four shape functions."""
        column = (self.x.searchsorted(x, side="right") - 1).clip(0, self.columns - 1)
        length = np.diff(self.x)[column]
        return column, elements.beam_shapes((x - self.x[column]) / length, length)

    def _solids(self, mesh: Mesh) -> Solids:
        track, courses = self.track, (self.track.sleeper, *self.track.layers)
        by_row = np.repeat(np.array(courses), mesh.rows, axis=0)
        heights = by_row[:, 0] / np.repeat(mesh.rows, mesh.rows)
        row, column = (grid.ravel() for grid in np.indices((self.rows - 1, self.columns)))
        materials = by_row[row]
        in_crib = (row < mesh.rows[0]) & ((column < mesh.along) | (column >= 3 * mesh.along))
        materials[in_crib] = track.crib
        length, height, of = np.diff(self.x)[column], heights[row], Material._make(materials.T)
        middles = (heights.cumsum() - heights / 2 - track.sleeper.thickness)[row]
        depths = middles[:, np.newaxis] + height[:, np.newaxis] / 2 * elements.GAUSS[:, 1]
        volumes = (track.width + track.spread * depths.clip(0)) * (length * height / 4)[
            :,
            np.newaxis,
        ]
        right, below = (elements.CORNERS.repeat(2, axis=0).T + 1) // 2
        parts = np.broadcast_arrays(
            1 + row[:, np.newaxis] + below,
            column[:, np.newaxis] + right,
            np.arange(8) % 2,
        )
        elastic = elements.elasticity(np.asarray(of.modulus), np.asarray(of.poisson))
        return Solids(
            np.stack(parts, axis=-1),
            elements.strain_matrices(length, height),
            elastic,
            volumes,
            materials,
        )

    def _entries(self) -> Entries:
        track, solids = self.track, self.solids
        density = solids.materials[:, [Material._fields.index("density")]]
        beams = np.array(
            [
                elements.beam_matrices(size, track.bending_stiffness, track.rail_mass)
                for size in np.diff(self.x)
            ],
        )
        rail = np.array(
            [[(0, column + at // 2, at % 2) for at in range(4)] for column in range(self.columns)],
        )
        pad = track.pad_stiffness * np.array([[[1.0, -1.0], [-1.0, 1.0]]])
        groups = [
            (
                solids.freedoms,
                elements.rectangle_stiffness(solids.strains, solids.elastic, solids.volumes),
                elements.rectangle_mass(solids.volumes * density),
            ),
            (rail, beams[:, 0], beams[:, 1]),
            (np.array([[(0, self.middle, 0), (1, self.middle, 1)]]), pad, 0 * pad),
        ]
        parts = []
        for freedoms, stiffness, mass in groups:
            one, other = (
                side.reshape(-1, 3)
                for side in np.broadcast_arrays(freedoms[:, :, np.newaxis], freedoms[:, np.newaxis])
            )
            free = (one[:, 0] < self.rows) & (other[:, 0] < self.rows)
            parts.append((one[free], other[free], stiffness.ravel()[free], mass.ravel()[free]))
        return Entries(*map(np.concatenate, zip(*parts, strict=True)))
