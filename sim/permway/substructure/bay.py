"""The finite-element mesh of one bay, which is the length of track that belongs to one sleeper.

A crib is the ballast between two sleepers. A bay runs from the middle of one crib to the middle of
the next.

Nodes are in rows and columns. Row 0 is the rail, which is a line of beams. The rows below it are
the corners of rectangles: first the sleeper and the cribs, and then each layer of ballast or soil.
A springy pad joins the rail to the middle of the sleeper. The base is fixed, and its row is not
counted. The last column of nodes is also the first of the next bay.

Each node has two degrees of freedom: deflection and slope on the rail, and x and z elsewhere. Here
a freedom is given as (row, column, direction). Each solver numbers the freedoms in its own way.
"""

from typing import NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.substructure import elements
from permway.substructure.track import DENSITY, MODULUS, POISSON, THICKNESS, Mesh, Track

# The three parts of a freedom, along the last axis of an array of them.
ROW, COLUMN, DIRECTION = range(3)

RAIL_ROW = 0
_SLEEPER_TOP_ROW = 1
_DEFLECTION = 0  # the first of a rail node's two directions

# Each of a beam's four freedoms: how many columns it is from the beam's first, and its direction.
BEAM_COLUMN_OFFSETS = np.array([0, 0, 1, 1])
BEAM_DIRECTIONS = np.array([0, 1, 0, 1])


class MatrixEntries(NamedTuple):
    """The entries of a bay's stiffness and mass matrices. Those for the same two freedoms add up.

    Attributes:
        force_freedoms: The freedom of each entry's row in the matrix, with shape (entry, 3).
        motion_freedoms: The freedom of its column.
        stiffness: Its value in the stiffness matrix.
        mass: Its value in the mass matrix.
    """

    force_freedoms: Ints
    motion_freedoms: Ints
    stiffness: Floats
    mass: Floats


class Solids(NamedTuple):
    """A bay's rectangular elements.

    Attributes:
        freedoms: With shape (element, 8, 3).
        strain_matrices: With shape (element, Gauss point, strain, freedom).
        elasticity: With shape (element, stress, strain).
        volumes: With shape (element, Gauss point).
        materials: A row for each element, with the fields of a Material.
    """

    freedoms: Ints
    strain_matrices: Floats
    elasticity: Floats
    volumes: Floats
    materials: Floats


class Bay:
    """The finite elements of one sleeper bay.

    Attributes:
        columns: How many columns of elements there are.
        rows: How many rows of nodes can move, the rail's included.
        node_x: How far along the bay each column of nodes is.
        measured_freedoms: Where the response is read: the rail's deflection over the sleeper, and
            the deflection of the sleeper's underside.
        solids: The rectangles.
        entries: The stiffness and mass of all the elements.
    """

    def __init__(self, track: Track, mesh: Mesh) -> None:
        self.track = track
        # The four parts are half a crib, the two halves of the sleeper, and half of the next crib.
        self.columns = 4 * mesh.columns_per_part
        self.rows = 1 + sum(mesh.rows)

        half_crib = (track.spacing - track.sleeper_width) / 2
        part_edges = [0, half_crib, track.spacing / 2, track.spacing - half_crib, track.spacing]
        parts_along = np.arange(self.columns + 1) / mesh.columns_per_part
        self.node_x: Floats = np.interp(parts_along, np.arange(len(part_edges)), part_edges)

        self._middle_column = self.columns // 2
        sleeper_underside_row = _SLEEPER_TOP_ROW + mesh.rows[0]
        self.measured_freedoms: Ints = np.array(
            [
                (RAIL_ROW, self._middle_column, _DEFLECTION),
                (sleeper_underside_row, self._middle_column, elements.Z),
            ],
        )
        self.solids = self._build_solids(mesh)
        self.entries = self._assemble_entries()

    def rail_shape_functions(self, x: Floats) -> tuple[Ints, Floats]:
        """Return the beam that each place along the bay is on, and its shape functions there.

        A beam is given by its first column. The shape functions have the shape (place, 4).
        """
        column = (self.node_x.searchsorted(x, side="right") - 1).clip(0, self.columns - 1)
        length = np.diff(self.node_x)[column]
        share = (x - self.node_x[column]) / length
        return column, elements.beam_shape_functions(share, length)

    def _build_solids(self, mesh: Mesh) -> Solids:
        """Return the rectangles, row by row. Here row 0 is the top row of rectangles."""
        track = self.track
        row_materials = np.repeat(np.array([track.sleeper, *track.layers]), mesh.rows, axis=0)
        row_heights = row_materials[:, THICKNESS] / np.repeat(mesh.rows, mesh.rows)
        row, column = np.indices((self.rows - 1, self.columns)).reshape(2, -1)
        length = np.diff(self.node_x)[column]
        height = row_heights[row]

        materials = row_materials[row]
        part = column // mesh.columns_per_part
        is_beside_sleeper = (part == 0) | (part == 3)
        materials[(row < mesh.rows[0]) & is_beside_sleeper] = track.crib

        # Below the sleepers the load spreads sideways, so each Gauss point has a width of its own.
        row_depths = row_heights.cumsum() - row_heights / 2 - track.sleeper.thickness
        below_middle = height[:, np.newaxis] / 2 * elements.GAUSS_POINTS[:, elements.Z]
        depths = row_depths[row, np.newaxis] + below_middle
        widths = track.width + track.spread * depths.clip(0)
        quarter_areas = length * height / 4  # one for each of the four Gauss points

        return Solids(
            freedoms=_rectangle_freedoms(top_row=_SLEEPER_TOP_ROW + row, left_column=column),
            strain_matrices=elements.strain_matrices(length, height),
            elasticity=elements.elasticity_matrices(materials[:, MODULUS], materials[:, POISSON]),
            volumes=widths * quarter_areas[:, np.newaxis],
            materials=materials,
        )

    def _assemble_entries(self) -> MatrixEntries:
        groups = [self._solid_entries(), self._rail_entries(), self._pad_entries()]
        return MatrixEntries(*(np.concatenate(field) for field in zip(*groups, strict=True)))

    def _solid_entries(self) -> MatrixEntries:
        solids = self.solids
        stiffness = elements.rectangle_stiffness(
            solids.strain_matrices,
            solids.elasticity,
            solids.volumes,
        )
        mass = elements.rectangle_mass(solids.volumes * solids.materials[:, [DENSITY]])
        return self._free_entries(solids.freedoms, stiffness, mass)

    def _rail_entries(self) -> MatrixEntries:
        track = self.track
        matrices = [
            elements.beam_matrices(length, track.bending_stiffness, track.rail_mass)
            for length in np.diff(self.node_x)
        ]
        stiffness, mass = np.array(matrices).swapaxes(0, 1)
        columns = np.arange(self.columns)[:, np.newaxis] + BEAM_COLUMN_OFFSETS
        freedoms = np.stack(np.broadcast_arrays(RAIL_ROW, columns, BEAM_DIRECTIONS), axis=-1)
        return self._free_entries(freedoms, stiffness, mass)

    def _pad_entries(self) -> MatrixEntries:
        """Return the entries of the pad, which is one spring with no mass."""
        on_rail = (RAIL_ROW, self._middle_column, _DEFLECTION)
        on_sleeper = (_SLEEPER_TOP_ROW, self._middle_column, elements.Z)
        freedoms = np.array([[on_rail, on_sleeper]])
        stiffness = self.track.pad_stiffness * np.array([[[1.0, -1.0], [-1.0, 1.0]]])
        return self._free_entries(freedoms, stiffness, mass=np.zeros_like(stiffness))

    def _free_entries(self, freedoms: Ints, stiffness: Floats, mass: Floats) -> MatrixEntries:
        """Return the entries of some elements' matrices, leaving out those of the fixed base.

        *freedoms* has the shape (element, n, 3), and the matrices (element, n, n).
        """
        by_row, by_column = np.broadcast_arrays(freedoms[:, :, np.newaxis], freedoms[:, np.newaxis])
        force_freedoms = by_row.reshape(-1, 3)
        motion_freedoms = by_column.reshape(-1, 3)
        is_free = (force_freedoms[:, ROW] < self.rows) & (motion_freedoms[:, ROW] < self.rows)
        return MatrixEntries(
            force_freedoms=force_freedoms[is_free],
            motion_freedoms=motion_freedoms[is_free],
            stiffness=stiffness.ravel()[is_free],
            mass=mass.ravel()[is_free],
        )


def _rectangle_freedoms(top_row: Ints, left_column: Ints) -> Ints:
    """Return the freedoms of rectangles with these top left nodes, with shape (element, 8, 3)."""
    corner_offsets = (elements.CORNERS + 1) // 2  # 0 for the left or the top, and otherwise 1
    column_offsets, row_offsets = corner_offsets.repeat(2, axis=0).T
    rows = top_row[:, np.newaxis] + row_offsets
    columns = left_column[:, np.newaxis] + column_offsets
    directions = np.tile([elements.X, elements.Z], len(elements.CORNERS))
    return np.stack(np.broadcast_arrays(rows, columns, directions), axis=-1)
