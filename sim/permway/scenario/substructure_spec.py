"""The tables of a case for `permway substructure`.

A case is a TOML file that describes the four layers of ballast and soil under one section, the
track and the train on top of them, and some works that might improve them. It is written in an
engineer's units. The methods here convert it to metres, newtons and pascals, for the finite-element
model.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from permway.scenario.fields import Amount, Name, Positive, Prose
from permway.scenario.policy_spec import LevelsSpec
from permway.scenario.spec import NamedTable, Seed
from permway.stats.collocation import MOST_GRID_POINTS
from permway.substructure.track import LAYERS, Material, Track, Train
from permway.validation import Spec

FORMAT_VERSION = 1
INITIAL = "initial"  # the name of the state before any work
# The figures that may be uncertain: each layer's thickness, and then each layer's modulus.
Input = Literal[
    "ballast.thickness_m",
    "sub_ballast.thickness_m",
    "form_layer.thickness_m",
    "ground.thickness_m",
    "ballast.modulus_mpa",
    "sub_ballast.modulus_mpa",
    "form_layer.modulus_mpa",
    "ground.modulus_mpa",
]
Modulus = Annotated[float, Field(ge=0.1, le=1e6)]
Density = Annotated[float, Field(ge=100, le=10_000)]
_Frequency = Annotated[float, Field(ge=0.1, le=1_000)]
_WheelLoad = Annotated[float, Field(gt=0, le=500)]
_SLEEPER_POISSON = 0.25
_CRIB_POISSON = 0.3  # the crib is the ballast between two sleepers
_NARROWEST_CRIB_M = 0.02
# Each layer's default `alpha`, for `LayersSpec.modulus_factors`. They are worked back from the
# statistics and the moduli that Rhayma et al. 2013 give.
_ALPHAS = dict(zip(LAYERS, (4.71, 2.28, 1.65, 2.28), strict=True))


class Spread(Spec):
    """A layer's `thickness_m` or `modulus_mpa` table: its mean and standard deviation."""

    mean: Annotated[float, Field(gt=0, le=1e6)]
    sd: Annotated[float, Field(ge=0, le=1e6)] = 0


# A number alone is short for a mean with no spread.
Uncertain = Annotated[
    Spread,
    BeforeValidator(lambda value: value if isinstance(value, dict | Spread) else {"mean": value}),
]


class LayerSpec(Spec):
    """A `[layers.LAYER]` table.

    A thickness or a modulus that is given takes the place of the one fitted to the soundings. With
    no `yield_kpa`, the layer stays elastic. `alpha` scales its cone resistance to its modulus.
    """

    thickness_m: Uncertain | None = None
    modulus_mpa: Uncertain | None = None
    density_kg_m3: Density = 1_800
    poisson: Annotated[float, Field(ge=0, le=0.49)] = 0.3
    yield_kpa: Annotated[float, Field(ge=0.1, le=1e12)] | None = None
    alpha: Annotated[float, Field(gt=0, le=100)] | None = None

    def material(self, thickness_m: float, modulus_mpa: float) -> Material:
        """Return the layer with one value of each of its uncertain figures."""
        modulus_pa = modulus_mpa * 1e6
        yield_pa = (self.yield_kpa or math.inf) * 1e3
        density_kg_m3 = float(self.density_kg_m3)
        return Material(thickness_m, modulus_pa, float(self.poisson), density_kg_m3, yield_pa)


class LayersSpec(Spec):
    """The `[layers]` table, from the ballast down."""

    ballast: LayerSpec = LayerSpec()
    sub_ballast: LayerSpec = LayerSpec()
    form_layer: LayerSpec = LayerSpec()
    ground: LayerSpec = LayerSpec()

    def by_name(self) -> dict[str, LayerSpec]:
        """Return the layers by name, from the ballast down."""
        return {name: getattr(self, name) for name in LAYERS}

    def modulus_factors(self) -> list[float]:
        """Return what to multiply each layer's cone resistance by, to get its Young's modulus.

        Cone resistance is what a sounding measures, by driving a cone into the ground. This is
        Rhayma et al. 2013, equation 1.
        """
        factors = []
        for name, layer in self.by_name().items():
            alpha = layer.alpha or _ALPHAS[name]
            poisson = layer.poisson
            factors.append(alpha * (1 + poisson) * (1 - 2 * poisson) / (1 - poisson))
        return factors


class SuperstructureSpec(Spec):
    """The `[track]` table: the rail, pads and sleepers, and the crib of ballast between sleepers.

    The model is the slice under one rail, which is `width_m` wide and widens at `spread_degrees`.
    """

    rail_inertia_cm4: Annotated[float, Field(ge=100, le=10_000)] = 3_055
    rail_modulus_mpa: Annotated[float, Field(ge=1e4, le=1e6)] = 200_000
    rail_kg_m: Annotated[float, Field(ge=5, le=5_000)] = 60.2
    pad_mn_m: Annotated[float, Field(ge=0.1, le=1e5)] = 100
    sleeper_spacing_m: Annotated[float, Field(ge=0.3, le=1.5)] = 0.6
    sleeper_width_m: Annotated[float, Field(ge=0.1, le=1)] = 0.3
    sleeper_height_m: Annotated[float, Field(ge=0.05, le=0.6)] = 0.21
    sleeper_modulus_mpa: Modulus = 30_000
    sleeper_density_kg_m3: Density = 2_400
    crib_modulus_mpa: Modulus = 20
    crib_density_kg_m3: Density = 1_300
    width_m: Annotated[float, Field(ge=0.1, le=10)] = 0.8
    spread_degrees: Annotated[float, Field(ge=0, le=60)] = 45
    damping: Annotated[float, Field(ge=0.005, le=0.5)] = 0.05
    damping_hz: Annotated[list[_Frequency], Field(min_length=2, max_length=2)] = [5, 74]

    @model_validator(mode="after")
    def _leaves_a_crib(self) -> Self:
        if self.sleeper_width_m > self.sleeper_spacing_m - _NARROWEST_CRIB_M:
            raise ValueError(
                "sleeper_width_m leaves no gap at that sleeper_spacing_m; correct one of them",
            )
        return self

    def track_on(self, layers: tuple[Material, ...]) -> Track:
        """Return the track that this superstructure makes on some layers."""
        bending_stiffness = self.rail_modulus_mpa * 1e6 * self.rail_inertia_cm4 / 1e8
        pad_stiffness = self.pad_mn_m * 1e6
        sleeper = Material(
            self.sleeper_height_m,
            self.sleeper_modulus_mpa * 1e6,
            _SLEEPER_POISSON,
            float(self.sleeper_density_kg_m3),
        )
        crib = Material(
            self.sleeper_height_m,
            self.crib_modulus_mpa * 1e6,
            _CRIB_POISSON,
            float(self.crib_density_kg_m3),
        )
        widening_a_metre = 2 * math.tan(math.radians(self.spread_degrees))
        low_hz, high_hz = self.damping_hz
        return Track(
            bending_stiffness,
            float(self.rail_kg_m),
            pad_stiffness,
            float(self.sleeper_spacing_m),
            float(self.sleeper_width_m),
            sleeper,
            crib,
            layers,
            float(self.width_m),
            widening_a_metre,
            float(self.damping),
            (float(low_hz), float(high_hz)),
        )


class BogieSpec(Spec):
    """The `[train]` table: the wheels that pass over one rail, and their speed."""

    speed_kmh: Annotated[float, Field(ge=1, le=600)] = 160
    wheel_loads_kn: Annotated[list[_WheelLoad], Field(min_length=1, max_length=16)] = [85, 85]
    axle_positions_m: list[Annotated[float, Field(ge=0, le=100)]] = [0, 3]

    @model_validator(mode="after")
    def _places_each_wheel(self) -> Self:
        is_ascending = sorted(set(self.axle_positions_m)) == self.axle_positions_m
        if len(self.axle_positions_m) != len(self.wheel_loads_kn) or not is_ascending:
            raise ValueError(
                "give one of axle_positions_m for each of wheel_loads_kn, from the front backwards",
            )
        return self

    def train(self) -> Train:
        """Return the moving loads, with each wheel placed by its distance behind the first."""
        speed_m_s = self.speed_kmh / 3.6
        loads_n = tuple(load_kn * 1e3 for load_kn in self.wheel_loads_kn)
        front_m = self.axle_positions_m[0]
        offsets_m = tuple(float(position_m - front_m) for position_m in self.axle_positions_m)
        return Train(speed_m_s, loads_n, offsets_m)


class SolverSpec(Spec):
    """The `[solver]` table: how the track's response and its chance of failure are worked out.

    `length_m` is for Newmark stepping only. `points` is the size of the grid for each random input.
    """

    method: Literal["periodic", "newmark"] = "periodic"
    mesh: Literal["coarse", "fine"] = "coarse"
    length_m: Annotated[float, Field(ge=20, le=400)] = 120
    points: Annotated[int, Field(ge=2, le=12)] = 4
    samples: Annotated[int, Field(ge=1_000, le=10_000_000)] = 200_000
    seed: Seed = 1


class ThresholdsSpec(Spec):
    """The `[thresholds]` table: the responses beyond which the substructure counts as failing.

    `probability` is the chance for which the matching thresholds are wanted.
    """

    sleeper_acceleration_m_s2: Positive = 12
    rail_deflection_mm: Positive = 6.8
    probability: Annotated[float, Field(ge=0.001, le=0.999)] = 0.05


class Change(Spec):
    """A work's change to one figure, such as the `[works.NAME.ballast.thickness_m]` table.

    It gives a new `mean`, or so much to `add` to the old. With no `sd`, the old one is kept.
    """

    mean: Annotated[float, Field(gt=0, le=1e6)] | None = None
    add: Annotated[float, Field(ge=0, le=1e6)] = 0
    sd: Annotated[float, Field(ge=0, le=1e6)] | None = None

    def applied_to(self, before: Spread) -> Spread:
        """Return what a figure becomes after this change."""
        return Spread(
            mean=(self.mean or before.mean) + self.add,
            sd=before.sd if self.sd is None else self.sd,
        )


class LayerChange(Spec):
    """A `[works.NAME.LAYER]` table: what a work does to one layer."""

    thickness_m: Change = Change()
    modulus_mpa: Change = Change()


class WorkSpec(Spec):
    """A `[works.NAME]` table: a way to improve the substructure, such as draining it."""

    description: Prose = ""
    cost_per_km: Amount | None = None
    ballast: LayerChange = LayerChange()
    sub_ballast: LayerChange = LayerChange()
    form_layer: LayerChange = LayerChange()
    ground: LayerChange = LayerChange()

    def applied_to(self, before: Mapping[str, Spread]) -> dict[str, Spread]:
        """Return what the inputs become after this work. They are named as in `Input`."""
        after = {}
        for name, spread in before.items():
            layer, _, figure = name.partition(".")
            change: Change = getattr(getattr(self, layer), figure)
            after[name] = change.applied_to(spread)
        return after


class SubstructureCase(Spec):
    """The top level of a case file.

    `random` names the inputs that vary, and the rest stay at their means. `correlation` is of those
    inputs, and not of their logarithms.
    """

    format_version: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: Name = "Substructure"
    description: Prose = ""
    currency: Annotated[Name, Field(max_length=20)] | None = None
    soundings: NamedTable | None = None
    random: Annotated[list[Input], Field(min_length=1, max_length=8)] = [
        "ballast.thickness_m",
        "ballast.modulus_mpa",
        "sub_ballast.modulus_mpa",
        "form_layer.modulus_mpa",
    ]
    correlation: list[list[float]] | None = None
    layers: LayersSpec = LayersSpec()
    track: SuperstructureSpec = SuperstructureSpec()
    train: BogieSpec = BogieSpec()
    solver: SolverSpec = SolverSpec()
    thresholds: ThresholdsSpec = ThresholdsSpec()
    levels: LevelsSpec = LevelsSpec()
    works: Annotated[dict[Name, WorkSpec], Field(max_length=50)] = {}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.random)) < len(self.random):
            raise ValueError("random names an input twice; remove one")
        if self.solver.points ** len(self.random) > MOST_GRID_POINTS:
            raise ValueError(
                f"solver.points and random make a grid of over {MOST_GRID_POINTS:,} solves; "
                "lower one of them",
            )
        if INITIAL in self.works:
            raise ValueError(
                f"works.{INITIAL} has the name of the state before any work; choose another",
            )
        can_yield = any(layer.yield_kpa for layer in self.layers.by_name().values())
        if self.solver.method == "periodic" and can_yield:
            raise ValueError(
                'yield_kpa needs time stepping; set solver.method = "newmark", or remove it',
            )
        return self

    def track_with(self, values: list[float]) -> Track:
        """Return the track that has these values of all eight inputs, in the order of `Input`."""
        thicknesses_m = values[: len(LAYERS)]
        moduli_mpa = values[len(LAYERS) :]
        figures = zip(self.layers.by_name().values(), thicknesses_m, moduli_mpa, strict=True)
        layers = tuple(
            layer.material(thickness_m, modulus_mpa) for layer, thickness_m, modulus_mpa in figures
        )
        return self.track.track_on(layers)
