"""The case of `permway substructure`."""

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
INITIAL = "initial"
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
# What the statistics and moduli of Rhayma et al. imply for equation 1, from the ballast down.
_ALPHAS = dict(zip(LAYERS, (4.71, 2.28, 1.65, 2.28), strict=True))


class Spread(Spec):
    mean: Annotated[float, Field(gt=0, le=1e6)]
    sd: Annotated[float, Field(ge=0, le=1e6)] = 0


Uncertain = Annotated[
    Spread,
    BeforeValidator(lambda value: value if isinstance(value, dict | Spread) else {"mean": value}),
]


class LayerSpec(Spec):
    thickness_m: Uncertain | None = None
    modulus_mpa: Uncertain | None = None
    density_kg_m3: Density = 1_800
    poisson: Annotated[float, Field(ge=0, le=0.49)] = 0.3
    yield_kpa: Annotated[float, Field(ge=0.1, le=1e12)] | None = None
    alpha: Annotated[float, Field(gt=0, le=100)] | None = None


class LayersSpec(Spec):
    ballast: LayerSpec = LayerSpec()
    sub_ballast: LayerSpec = LayerSpec()
    form_layer: LayerSpec = LayerSpec()
    ground: LayerSpec = LayerSpec()

    def each(self) -> dict[str, LayerSpec]:
        return {name: getattr(self, name) for name in LAYERS}

    def modulus_factors(self) -> list[float]:
        """From cone resistance to Young's modulus (Rhayma et al. 2013, equation 1)."""
        return [
            (layer.alpha or _ALPHAS[name])
            * (1 + layer.poisson)
            * (1 - 2 * layer.poisson)
            / (1 - layer.poisson)
            for name, layer in self.each().items()
        ]


class SuperstructureSpec(Spec):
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
    damping_hz: Annotated[
        list[Annotated[float, Field(ge=0.1, le=1_000)]],
        Field(min_length=2, max_length=2),
    ] = [5, 74]

    @model_validator(mode="after")
    def _leaves_a_crib(self) -> Self:
        if self.sleeper_width_m > self.sleeper_spacing_m - 0.02:
            raise ValueError(
                "sleeper_width_m leaves no gap at that sleeper_spacing_m; correct one of them",
            )
        return self


class BogieSpec(Spec):
    speed_kmh: Annotated[float, Field(ge=1, le=600)] = 160
    wheel_loads_kn: Annotated[
        list[Annotated[float, Field(gt=0, le=500)]],
        Field(min_length=1, max_length=16),
    ] = [
        85,
        85,
    ]
    axle_positions_m: list[Annotated[float, Field(ge=0, le=100)]] = [0, 3]

    @model_validator(mode="after")
    def _places_each_wheel(self) -> Self:
        if (
            len(self.axle_positions_m) != len(self.wheel_loads_kn)
            or sorted(set(self.axle_positions_m)) != self.axle_positions_m
        ):
            raise ValueError(
                "give one of axle_positions_m for each of wheel_loads_kn, from the front backwards",
            )
        return self

    def train(self) -> Train:
        offsets = tuple(float(place - self.axle_positions_m[0]) for place in self.axle_positions_m)
        return Train(self.speed_kmh / 3.6, tuple(kn * 1e3 for kn in self.wheel_loads_kn), offsets)


class SolverSpec(Spec):
    method: Literal["periodic", "newmark"] = "periodic"
    mesh: Literal["coarse", "fine"] = "coarse"
    length_m: Annotated[float, Field(ge=20, le=400)] = 120
    points: Annotated[int, Field(ge=2, le=12)] = 4
    samples: Annotated[int, Field(ge=1_000, le=10_000_000)] = 200_000
    seed: Seed = 1


class ThresholdsSpec(Spec):
    """`probability` is the chance for which the matching thresholds are wanted."""

    sleeper_acceleration_m_s2: Positive = 12
    rail_deflection_mm: Positive = 6.8
    probability: Annotated[float, Field(ge=0.001, le=0.999)] = 0.05


class Change(Spec):
    """A new `mean`, or so much to `add` to the old; and a new `sd`, or by default the old."""

    mean: Annotated[float, Field(gt=0, le=1e6)] | None = None
    add: Annotated[float, Field(ge=0, le=1e6)] = 0
    sd: Annotated[float, Field(ge=0, le=1e6)] | None = None

    def of(self, before: Spread) -> Spread:
        return Spread(
            mean=(self.mean or before.mean) + self.add,
            sd=before.sd if self.sd is None else self.sd,
        )


class LayerChange(Spec):
    thickness_m: Change = Change()
    modulus_mpa: Change = Change()


class WorkSpec(Spec):
    description: Prose = ""
    cost_per_km: Amount | None = None
    ballast: LayerChange = LayerChange()
    sub_ballast: LayerChange = LayerChange()
    form_layer: LayerChange = LayerChange()
    ground: LayerChange = LayerChange()

    def applied_to(self, before: Mapping[str, Spread]) -> dict[str, Spread]:
        changes = (
            getattr(getattr(self, name.partition(".")[0]), name.partition(".")[2])
            for name in before
        )
        return {name: change.of(before[name]) for name, change in zip(before, changes, strict=True)}


class SubstructureCase(Spec):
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
                f"solver.points and random make a grid of over {MOST_GRID_POINTS:,} solves; lower one of them",
            )
        if INITIAL in self.works:
            raise ValueError(
                f"works.{INITIAL} has the name of the state before any work; choose another",
            )
        if self.solver.method == "periodic" and any(
            layer.yield_kpa for layer in self.layers.each().values()
        ):
            raise ValueError(
                'yield_kpa needs time stepping; set solver.method = "newmark", or remove it',
            )
        return self

    def track_with(self, values: list[float]) -> Track:
        """The track, given all eight inputs in the order of Input."""
        t, layers = (
            self.track,
            zip(self.layers.each().values(), values[:4], values[4:], strict=True),
        )
        return Track(
            t.rail_modulus_mpa * 1e6 * t.rail_inertia_cm4 / 1e8,
            float(t.rail_kg_m),
            t.pad_mn_m * 1e6,
            float(t.sleeper_spacing_m),
            float(t.sleeper_width_m),
            Material(
                t.sleeper_height_m,
                t.sleeper_modulus_mpa * 1e6,
                0.25,
                float(t.sleeper_density_kg_m3),
            ),
            Material(
                t.sleeper_height_m,
                t.crib_modulus_mpa * 1e6,
                0.3,
                float(t.crib_density_kg_m3),
            ),
            tuple(
                Material(
                    metres,
                    mpa * 1e6,
                    float(layer.poisson),
                    float(layer.density_kg_m3),
                    (layer.yield_kpa or math.inf) * 1e3,
                )
                for layer, metres, mpa in layers
            ),
            float(t.width_m),
            2 * math.tan(math.radians(t.spread_degrees)),
            float(t.damping),
            (float(t.damping_hz[0]), float(t.damping_hz[1])),
        )
