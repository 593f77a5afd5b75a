"""The parts of the `permway substructure` report, which weighs works on the ground under a track.

A "state" is the section as it is today, which is named "initial", or as it would be after one work.
The "inputs" are properties of the ground's layers, such as thickness and stiffness (modulus). An
"output" is a measure of how the track moves under a train. The criteria are the outputs that have a
threshold, and "failure" means exceeding one.
"""

from permway.studies.documents import Document, format_number
from permway.studies.substructure.case_study import CRITERIA, chance_in_words
from permway_service.reports.charts import Series, Swing, bar_chart, line_chart, tornado_chart
from permway_service.reports.study_page import Part

_OUTPUT_LABELS = {
    "sleeper_acceleration_m_s2": "Sleeper acceleration (m/s²)",
    "rail_deflection_mm": "Rail deflection (mm)",
    "sleeper_deflection_mm": "Sleeper deflection (mm)",
    "levelling_mm": "Levelling (mm)",
}


def substructure_parts(document: Document) -> list[Part]:
    return [
        _works_part(document),
        _responses_part(document),
        _failures_part(document),
        _thresholds_part(document),
        _sensitivities_part(document),
        _inputs_part(document),
        Part("For a scenario", code=document["toml"]),
    ]


def _works_part(document: Document) -> Part:
    states = document["states"]
    rows = [["initial", *_risk_cells(states["initial"]), "", "", ""]]
    for work in document["works"]:
        name = work["work"]
        rows.append([name, *_risk_cells(states[name]), *_effect_cells(work)])

    cost_label = document["case"].get("currency") or "Cost"
    return Part(
        "Works, best first",
        text=(
            "Works by gain, which is the fall in the chance that either threshold is passed. "
            "Those that it cannot tell apart go by mean rail deflection. "
            "The last column is the gain for the money, in percentage points."
        ),
        header=[
            "Work",
            "Chance of failure",
            "Level",
            "Deflection",
            f"{cost_label} a km",
            "Points per 100,000",
        ],
        rows=rows,
    )


def _risk_cells(state: Document) -> list[str]:
    return [chance_in_words(state["failure_probability"], state["extrapolated"]), state["level"]]


def _effect_cells(work: Document) -> list[str]:
    """Return a work's change in deflection, its cost, and its gain for the money."""
    deflection_change = f"{work['rail_deflection_change']:+.0%}"
    cost = "" if work["cost_per_km"] is None else format_number(work["cost_per_km"])
    value_for_money = ""
    if work["value_rank"] is not None:
        value_for_money = f"{100 * work['gain_per_100000']:.2f} (no. {work['value_rank']})"
    return [deflection_change, cost, value_for_money]


def _responses_part(document: Document) -> Part:
    states = document["states"]
    charts = {}
    for output, label in _OUTPUT_LABELS.items():
        series = {}
        for name, state in states.items():
            density = state[output]["density"]
            series[name] = Series(density["x"], density["y"])
        charts[label] = line_chart(series, x_title=label, y_title="Density")

    rows = []
    for name, state in states.items():
        responses = [_format_mean_and_sd(state[output]) for output in _OUTPUT_LABELS]
        rows.append([name, *responses, format_number(state["critical_speed_kmh"])])
    return Part(
        "Before and after",
        text=(
            "Peaks under the train, as a mean and a standard deviation. Levelling is the standard "
            "deviation of the deflection under the leading wheel as it crosses a sleeper bay."
        ),
        charts=charts,
        header=["State", *_OUTPUT_LABELS.values(), "Critical speed (km/h)"],
        rows=rows,
    )


def _failures_part(document: Document) -> Part:
    rows = [
        _failure_row(name, criterion, state["failure"][criterion])
        for criterion in CRITERIA
        for name, state in document["states"].items()
    ]
    return Part(
        "Failure probabilities",
        text=(
            "Intervals are 95%, and cover sampling alone. "
            "FORM is a cross-check, and is never the figure used."
        ),
        header=["State", "Failure", "Chance", "Interval", "Method", "FORM"],
        rows=rows,
    )


def _failure_row(state_name: str, criterion: str, failure: Document) -> list[str]:
    chance = chance_in_words(failure["probability"], failure["extrapolated"])
    chance_range = ""
    if chance.endswith("%"):  # and not "too small to resolve", which gets no interval
        chance_range = f"{100 * failure['low']:.2g} to {100 * failure['high']:.2g}%"
    return [
        state_name,
        f"{_OUTPUT_LABELS[criterion]} over {failure['threshold']:g}",
        chance,
        chance_range,
        failure["method"],
        _describe_form_check(failure),
    ]


def _describe_form_check(failure: Document) -> str:
    """Return the chance by the first-order reliability method (FORM), and its index β."""
    form = failure["form"]
    if not form["converged"]:
        return "did not converge"
    chance = chance_in_words(form["probability"], failure["extrapolated"])
    return f"{chance} (β {form['beta']:.2f})"


def _thresholds_part(document: Document) -> Part:
    states = document["states"]
    charts = {}
    for criterion in CRITERIA:
        series = {}
        for name, state in states.items():
            curve = state["failure"][criterion]["curve"]
            series[name] = Series(x=curve["threshold"], y=curve["probability"])
        label = _OUTPUT_LABELS[criterion]
        charts[label] = line_chart(
            series,
            x_title=f"Threshold: {label.lower()}",
            y_title="Chance of passing it",
            log_axes="y",
        )

    case = document["case"]
    chance_by_level = {"chosen": case["thresholds"]["probability"]} | case["levels"]
    failures_today = [states["initial"]["failure"][criterion] for criterion in CRITERIA]
    rows = []
    for level, chance in chance_by_level.items():
        thresholds = [format_number(failure["thresholds_at"][level]) for failure in failures_today]
        rows.append([f"{level.capitalize()}, {format_number(100 * chance)}%", *thresholds])
    return Part(
        "Probability against threshold",
        text="The table has the thresholds that today's track passes with each chance.",
        charts=charts,
        header=["Chance", *(_OUTPUT_LABELS[criterion] for criterion in CRITERIA)],
        rows=rows,
    )


def _sensitivities_part(document: Document) -> Part:
    """Return the part on which inputs matter most.

    Screening moves one input at a time, by a standard deviation each way. An input's total Sobol
    index is the share of an output's variance in which it has a part.
    """
    charts = {}
    sobol_indices = {}
    for criterion in CRITERIA:
        label = _OUTPUT_LABELS[criterion]
        label_without_unit = label.partition(" (")[0]
        swings_percent = {
            _input_label(name): Swing(100 * lowered, 100 * raised)
            for name, (lowered, raised) in document["screening"][criterion].items()
        }
        charts[f"{label_without_unit}, one input at a time"] = tornado_chart(
            swings_percent,
            lowered_name="One deviation lower",
            raised_name="One deviation higher",
            x_title="Change (%)",
        )
        total_indices = document["states"]["initial"][criterion]["sobol"]["total"]
        sobol_indices[label] = {_input_label(name): share for name, share in total_indices.items()}

    charts["Total Sobol indices"] = bar_chart(sobol_indices, x_title="Share of the variance")
    return Part(
        "What matters most",
        text=(
            "For today's track. Screening moves all eight inputs. "
            "The Sobol indices cover the random ones; as those are correlated, "
            "each is credited only with what it adds to those above it."
        ),
        charts=charts,
    )


def _inputs_part(document: Document) -> Part:
    states = document["states"]
    input_names = list(states["initial"]["inputs"])
    header = ["State"]
    for name in input_names:
        unit = "m" if name.endswith("_m") else "MPa"
        header.append(f"{_input_label(name)} ({unit})")

    rows = []
    for state_name, state in states.items():
        cells = [_format_input(state, name) for name in input_names]
        rows.append([state_name, *cells])

    case = document["case"]
    solver = case["solver"]
    text = f"{case['description']} The solver is {solver['method']}, on the {solver['mesh']} mesh."
    return Part("Inputs", text=text.strip(), header=header, rows=rows)


def _format_input(state: Document, name: str) -> str:
    moments = state["inputs"][name]
    if name in state["random"]:
        return _format_mean_and_sd(moments)
    return format_number(moments["mean"])


def _input_label(name: str) -> str:
    """Return an input's name in words: "sub_ballast.modulus_mpa" is "Sub-ballast modulus"."""
    layer, _, key = name.partition(".")
    layer_label = layer.replace("sub_", "sub-").replace("_", " ").capitalize()
    quantity = key.partition("_")[0]
    return f"{layer_label} {quantity}"


def _format_mean_and_sd(moments: Document) -> str:
    return f"{format_number(moments['mean'])} ± {format_number(moments['sd'], 2)}"
