// Turns the present run and the pinned ones into panels, a legend, tiles and a table of outcomes.
"use strict";

// These can be told apart with the common kinds of colour blindness.
const COLOURS = ["#0b63a5", "#d55e00", "#00875f", "#b5519a", "#b8860b", "#3fa0d6", "#6a4c93", "#7a5540", "#5c7a1f", "#444444"];
const COMMON_MARK = "#6b7785";
const PIN_DASHES = ["dashed", "dotted"];
const BANDS = [["q05", "q95", 0.14], ["q25", "q75", 0.2]];
const MOST_TILES = 4;

function colourAt(number) {
  return COLOURS[number % COLOURS.length];
}

/** A scenario keeps its colour, whichever others are shown. A sum of scenarios takes the next free one. */
function scenarioColour(model, name) {
  const number = model.scenarios.indexOf(name);
  return colourAt(number < 0 ? model.scenarios.length : number);
}

/** Lists each scenario of the present run, and then of each pinned run. */
function seriesOf(model, run, pins) {
  return [run, ...pins].flatMap((each, pin) =>
    each.scenarios.map((scenario, number) => {
      const named = model.scenarios.length > 1;
      const label = pin ? `${named ? `${scenario}, ` : ""}${each.pinName}` : named ? scenario : pins.length ? "now" : "";
      return {run: each, number, scenario, label, pinned: pin > 0, colour: scenarioColour(model, scenario), dash: pin ? PIN_DASHES[pin - 1] : "solid"};
    }));
}

function marksOf(model, run) {
  return run.marks.map(({scenarios, changes, spans}) => ({
    colour: scenarios.length ? scenarioColour(model, scenarios[0]) : COMMON_MARK,
    label: `${scenarios[0] ?? "the timeline"} changes ${changes.join(", ")}`,
    spans,
  }));
}

/** Returns what each panel draws. With `together`, the observables share a panel for each scenario. */
function panelsOf(model, run, pins, together) {
  const series = seriesOf(model, run, pins), marks = marksOf(model, run);
  const line = (each, wanted, look) => {
    const panel = each.run.panels.find(({name, data}) => name === wanted.name && !data === !wanted.data);
    const curve = panel?.curves[each.number];
    const bands = curve?.q05 && !each.pinned ? BANDS.slice(0, run.scenarios.length < 3 ? 2 : 1) : [];
    return curve ? [{...each, label: each.label || wanted.name, ...curve, time: panel.time, bands, ...look}] : [];
  };
  const alone = (panel) => ({
    title: panel.name, unit: (!panel.data && new Map(model.captions).get(panel.name)) || panel.unit, marks,
    lines: series.flatMap((each) => line(each, panel)),
    dots: panel.data ? [{label: "data", colour: "#1c2733", time: panel.data[0], values: panel.data[1]}] : [],
  });
  const observables = run.panels.filter((panel) => !panel.data);
  const shared = (scenario) => ({
    title: model.scenarios.length > 1 ? scenario : "All observables", unit: "", dots: [],
    marks: marks.filter((_, number) => !run.marks[number].scenarios.length || run.marks[number].scenarios.includes(scenario)),
    lines: series.filter((each) => each.scenario === scenario).flatMap((each) => observables.flatMap((panel, number) =>
      line(each, panel, {colour: colourAt(number), label: each.pinned ? `${panel.name}, ${each.run.pinName}` : panel.name}))),
  });
  return together ? [...run.scenarios.map(shared), ...run.panels.filter((panel) => panel.data).map(alone)] : run.panels.map(alone);
}

function legendOf(model, run, pins, together, unpin) {
  const item = (look, ...content) => element("li", {}, element("span", {className: "key", ...look}), ...content);
  const lines = together
    ? run.panels.filter((panel) => !panel.data).map((panel, number) => ({label: panel.name, colour: colourAt(number)}))
    : seriesOf(model, run, pins).filter((each) => !each.pinned && each.label);
  const marks = new Map(marksOf(model, run).map((mark) => [mark.label, mark]));
  return [
    ...lines.map(({label, colour}) => item({colour}, label)),
    ...pins.map((pin, number) => item(
      {colour: COMMON_MARK, dash: PIN_DASHES[number]},
      `${pin.pinName}: ${pin.pinNote}`,
      element("button", {className: "link", onclick: () => unpin(pin), ariaLabel: `Remove ${pin.pinName}`}, "remove"))),
    ...[...marks.values()].map(({label, colour, spans}) =>
      item({colour, className: `key ${spans.some(([start, end]) => start < end) ? "window" : "instant"}`}, label)),
  ];
}

/** Returns an outcome's mean and interval in one series, as text, or nothing if that run lacks it. */
function outcomeIn(model, series, name) {
  const outcome = series.run.outcomes.find((each) => each.name === name);
  if (!outcome) return [];
  const [mean, low, high] = outcome.values[series.number].map(parsed).map((each) => (outcome.isTime ? timeText(model, each) : numberText(each)));
  return [mean, low !== high && `${low} to ${high}`];
}

function tilesOf(model, run, pins) {
  const series = seriesOf(model, run, pins);
  const tile = (title, read) => {
    // A value that is the same in all the scenarios of a run is shown once.
    const shared = (one) => series.every((each) => each.run !== one.run || String(read(each)) === String(read(one)));
    const merged = series.flatMap((each) => (!shared(each) ? [each] : each.number ? [] : [{...each, label: each.run.pinName ?? "now"}]));
    const rows = merged.map((each) => [each, ...read(each)]).filter(([, value]) => value), several = rows.length > 1;
    return element("div", {className: `tile${several ? " several" : ""}`}, element("h3", {}, title), ...rows.map(([each, value, more]) =>
      element("p", {colour: each.pinned ? COMMON_MARK : each.colour}, element("b", {}, value),
        element("small", {}, [several && each.label, more && `(${more})`].filter(Boolean).join(" ")))));
  };
  const early = (key, text) => (each) => (each.run.outbreak?.[key] ? [text(parsed(each.run.outbreak[key][each.number]))] : []);
  const doubling = (rate) => (rate > 0 ? `${numberText(Math.LN2 / rate)} ${model.unit ?? ""}` : "no growth");
  const {R0, label, note} = run.outbreak ?? {};
  return [
    ...(R0 ? [tile(label, early("R0", numberText)), tile("Doubling time at the start", early("growth", doubling))] : []),
    ...run.outcomes.filter((each) => each.declared).slice(0, MOST_TILES).map(({name}) => tile(name, (each) => outcomeIn(model, each, name))),
    ...(note ? [element("p", {className: "note"}, note)] : []),
  ];
}

function outcomesOf(model, run, pins) {
  const series = seriesOf(model, run, pins);
  const cell = ([mean = "", interval]) => element("td", {}, mean, interval && element("small", {}, `(${interval})`));
  const head = element("tr", {}, element("th", {}, "Outcome"), ...series.map((each) => element("th", {colour: each.pinned ? COMMON_MARK : each.colour}, each.label || "Value")));
  const rows = run.outcomes.map(({name}) => element("tr", {}, element("th", {scope: "row"}, name), ...series.map((each) => cell(outcomeIn(model, each, name)))));
  const notes = [
    run.samples > 1 && "Each value is a mean, with the interval that holds 90% of the runs.",
    !run.outcomes.some((each) => each.declared) && "The model declares no %outcome, so these are the standard measures of each observable.",
    run.outbreak?.missing && `There is no R0: ${run.outbreak.missing}.`,
  ];
  const table = rows.length > 0 && element("table", {}, element("thead", {}, head), element("tbody", {}, ...rows));
  return [table, ...notes.map((note) => note && element("p", {className: "note"}, note))].filter(Boolean);
}
