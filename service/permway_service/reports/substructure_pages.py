"""The parts of the `permway substructure` report."""

from permway.studies.documents import Document, figure
from permway.studies.substructure.case_study import CRITERIA, chance_in_words
from permway_service.reports.charts import bars, lines, spans
from permway_service.reports.study_page import Part

_OUTPUTS = {
    "sleeper_acceleration_m_s2": "Sleeper acceleration (m/s²)",
    "rail_deflection_mm": "Rail deflection (mm)",
    "sleeper_deflection_mm": "Sleeper deflection (mm)",
    "levelling_mm": "Levelling (mm)",
}


def substructure_parts(document: Document) -> list[Part]:
    parts = (_works, _responses, _failures, _thresholds, _sensitivities, _inputs)
    return [*(part(document) for part in parts), Part("For a scenario", code=document["toml"])]


def _input(name: str) -> str:
    layer, _, key = name.partition(".")
    return f"{layer.replace('sub_', 'sub-').replace('_', ' ').capitalize()} {key.partition('_')[0]}"


def _spread(figures: Document) -> str:
    return f"{figure(figures['mean'])} ± {figure(figures['sd'], 2)}"


def _works(document: Document) -> Part:
    states, currency = document["states"], document["case"].get("currency", "")

    def state(name: str) -> list[str]:
        found = states[name]
        return [
            name,
            chance_in_words(found["failure_probability"], found["extrapolated"]),
            found["level"],
        ]

    rows = [
        [
            *state(work["work"]),
            f"{work['rail_deflection_change']:+.0%}",
            "" if work["cost_per_km"] is None else figure(work["cost_per_km"]),
            ""
            if work["value_rank"] is None
            else f"{100 * work['gain_per_100000']:.2f} (no. {work['value_rank']})",
        ]
        for work in document["works"]
    ]
    header = [
        "Work",
        "Chance of failure",
        "Level",
        "Deflection",
        f"{currency or 'Cost'} a km",
        "Points per 100,000",
    ]
    words = (
        "Works by gain, which is the fall in the chance that either threshold is passed. Those that it cannot tell "
        "apart go by mean rail deflection. The last column is the gain for the money, in percentage points."
    )
    return Part("Works, best first", words, rows=[header, [*state("initial"), "", "", ""], *rows])


def _responses(document: Document) -> Part:
    states = document["states"]
    charts = {
        label: lines(
            {n: (s[key]["density"]["x"], s[key]["density"]["y"]) for n, s in states.items()},
            label,
            "Density",
        )
        for key, label in _OUTPUTS.items()
    }
    rows = [
        [name, *(_spread(s[key]) for key in _OUTPUTS), figure(s["critical_speed_kmh"])]
        for name, s in states.items()
    ]
    words = (
        "Peaks under the train, as a mean and a standard deviation. Levelling is the standard deviation of the "
        "deflection under the leading wheel as it crosses a sleeper bay."
    )
    return Part(
        "Before and after",
        words,
        charts,
        [["State", *_OUTPUTS.values(), "Critical speed (km/h)"], *rows],
    )


def _failures(document: Document) -> Part:
    def row(name: str, key: str, found: Document) -> list[str]:
        form, said = found["form"], chance_in_words(found["probability"], found["extrapolated"])
        interval = (
            f"{100 * found['low']:.2g} to {100 * found['high']:.2g}%" if said.endswith("%") else ""
        )
        by_form = "did not converge"
        if form["converged"]:
            by_form = f"{chance_in_words(form['probability'], found['extrapolated'])} (β {form['beta']:.2f})"
        return [
            name,
            f"{_OUTPUTS[key]} over {found['threshold']:g}",
            said,
            interval,
            found["method"],
            by_form,
        ]

    rows = [
        row(name, key, s["failure"][key])
        for key in CRITERIA
        for name, s in document["states"].items()
    ]
    words = "Intervals are 95%, and cover sampling alone. FORM is a cross-check, and is never the figure used."
    return Part(
        "Failure probabilities",
        words,
        rows=[["State", "Failure", "Chance", "Interval", "Method", "FORM"], *rows],
    )


def _thresholds(document: Document) -> Part:
    states, case = document["states"], document["case"]
    charts = {
        _OUTPUTS[key]: lines(
            {name: tuple(s["failure"][key]["curve"].values()) for name, s in states.items()},
            f"Threshold: {_OUTPUTS[key].lower()}",
            "Chance of passing it",
            log="y",
        )
        for key in CRITERIA
    }
    chances = {"chosen": case["thresholds"]["probability"]} | case["levels"]
    rows = [
        [f"{level.capitalize()}, {figure(100 * chance)}%"]
        + [figure(states["initial"]["failure"][key]["thresholds_at"][level]) for key in CRITERIA]
        for level, chance in chances.items()
    ]
    words = "The table has the thresholds that today's track passes with each chance."
    return Part(
        "Probability against threshold",
        words,
        charts,
        [["Chance", *map(_OUTPUTS.__getitem__, CRITERIA)], *rows],
    )


def _sensitivities(document: Document) -> Part:
    initial = document["states"]["initial"]
    charts = {
        f"{_OUTPUTS[key].partition(' (')[0]}, one input at a time": spans(
            {
                _input(name): (100 * low, 100 * high)
                for name, (low, high) in document["screening"][key].items()
            },
            ("One deviation lower", "One deviation higher"),
            "Change (%)",
        )
        for key in CRITERIA
    }
    shares = {
        _OUTPUTS[key]: {_input(n): s for n, s in initial[key]["sobol"]["total"].items()}
        for key in CRITERIA
    }
    charts["Total Sobol indices"] = bars(shares, "Share of the variance")
    words = (
        "For today's track. Screening moves all eight inputs. The Sobol indices cover the random ones; as those are "
        "correlated, each is credited only with what it adds to those above it."
    )
    return Part("What matters most", words, charts)


def _inputs(document: Document) -> Part:
    states = document["states"]
    names = list(states["initial"]["inputs"])
    header = [f"{_input(name)} ({'m' if name.endswith('_m') else 'MPa'})" for name in names]
    rows = [
        [
            state,
            *(
                _spread(s["inputs"][n]) if n in s["random"] else figure(s["inputs"][n]["mean"])
                for n in names
            ),
        ]
        for state, s in states.items()
    ]
    solver = document["case"]["solver"]
    words = f"{document['case']['description']} The solver is {solver['method']}, on the {solver['mesh']} mesh."
    return Part("Inputs", words.strip(), rows=[["State", *header], *rows])
