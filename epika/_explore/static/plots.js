// Draws panels of curves with BokehJS. Bokeh is given only numbers, since it reads some text as HTML or TeX.
// The labels of the axes are plain elements, since Bokeh's own axes take most of the time of a redraw.
"use strict";

const LOG_RANGE = 1e6; // A log scale leaves out the tail of a curve that decays further than this.
const DASHES = {solid: [], dashed: [7, 4], dotted: [2, 3]};
const COMPACT = new Intl.NumberFormat("en-US", {notation: "compact", maximumSignificantDigits: 4});
const TICKERS = {linear: new Bokeh.BasicTicker(), log: new Bokeh.LogTicker(), date: new Bokeh.DatetimeTicker()};

/** Spells a tick as 250k or 1.5M. */
function tickText(tick) {
  const plain = tick === 0 || (Math.abs(tick) >= 1e-4 && Math.abs(tick) < 1e15);
  return plain ? COMPACT.format(tick + 0).replace("K", "k") : Number(tick.toPrecision(3)).toExponential();
}

function dateTickText(tick, span) {
  const days = span / DAY;
  const parts = days > 1100 ? {year: "numeric"} : days > 130 ? {month: "short", year: "2-digit"}
    : days > 4 ? {day: "numeric", month: "short"} : {weekday: "short", hour: "2-digit", minute: "2-digit"};
  return new Date(tick).toLocaleString("en-GB", {...parts, timeZone: "UTC"}).replace(/^(\D+) (\d\d)$/, "$1 ’$2");
}

/** Returns the round values between two ends, by one of Bokeh's tickers. */
function ticksOf(ticker, low, high, count) {
  return ticker.get_ticks_no_defaults(low, high, NaN, count).major.filter((tick) => low <= tick && tick <= high);
}

/** Puts texts along an axis, each at a share of its length from one side. */
function label(axis, side, shares, texts) {
  const key = JSON.stringify([shares, texts]);
  if (axis.shown === key) return;
  axis.shown = key;
  axis.replaceChildren(...texts.map((text, number) => element("span", {style: `${side}: ${100 * shares[number]}%`}, text)));
}

/**
 * One plot. What it draws has `lines`, each with a label, colour, dash, time, mean and perhaps the edges of
 * bands; `dots`, each with a label, colour, time and values; and `marks`, each with a colour and spans.
 */
class Panel {
  constructor() {
    Object.assign(this, {caption: element("figcaption"), cursor: element("div", {className: "cursor", hidden: true})});
    this.holder = element("div", {className: "plot", role: "img"}, this.cursor);
    [this.xLabels, this.yLabels] = ["x", "y"].map((axis) => element("div", {className: `labels ${axis}`, ariaHidden: "true"}));
    this.element = element("figure", {}, this.caption, this.yLabels, this.holder, this.xLabels);
    this.holder.addEventListener("pointermove", (event) => this.hover(event));
    this.holder.addEventListener("pointerleave", () => (this.cursor.hidden = byId("readout").hidden = true));
    this.figure = Bokeh.Plotting.figure({
      tools: [], toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: null, context_menu: null,
      x_axis_type: null, y_axis_type: null, x_range: [0, 1], y_range: [0, 1], min_border: 0,
      background_fill_color: null, border_fill_color: null,
    });
    const field = (name) => ({field: name});
    const source = (...names) => new Bokeh.ColumnDataSource({data: Object.fromEntries(names.map((name) => [name, []]))});
    this.shapes = source("xs", "ys", "colour", "alpha");
    this.lines = source("xs", "ys", "colour", "dash", "width");
    this.dots = source("x", "y", "colour", "size");
    const [xs, ys, colour] = ["xs", "ys", "colour"].map(field);
    this.figure.patches({xs, ys, fill_color: colour, fill_alpha: field("alpha"), line_color: null, source: this.shapes});
    this.figure.multi_line({xs, ys, line_color: colour, line_dash: field("dash"), line_width: field("width"), line_join: "round", source: this.lines});
    this.figure.scatter({x: field("x"), y: field("y"), size: field("size"), fill_color: colour, line_color: null, source: this.dots});
  }

  async attach() {
    this.view = await Bokeh.Plotting.show(this.figure, this.holder);
    this.draw(this.content, this.until); // Bokeh's first update is slow, so it should not be that of a slider.
  }

  remove() {
    const document = this.figure.document;
    document?.clear();
    Bokeh.documents.splice(Bokeh.documents.indexOf(document) >>> 0, 1);
    this.element.remove();
  }

  /** Returns the ends of the y axis. */
  limits({lines, dots}) {
    let [low, high] = [Infinity, -Infinity];
    for (const values of [...lines.flatMap((line) => [line.mean, line.q05, line.q95]), ...dots.map((each) => each.values)]) {
      for (const value of values ?? []) {
        if (value !== null && (value > 0 || !this.log)) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
    if (this.log) return high > 0 ? [Math.max(low, high / LOG_RANGE) / 1.3, high * 1.3] : [1, 10];
    [low, high] = [Math.min(low, 0), Math.max(high, 0)];
    const margin = (high - low) * 0.04;
    return low < high ? [low - margin / 3, high + margin] : [-0.013, 1];
  }

  draw(content, until) {
    this.content = content;
    this.caption.replaceChildren(content.title, element("small", {}, content.unit));
    this.holder.ariaLabel = `${content.title} over time`;
    const [low, high] = this.limits(content);
    this.until = until || 1;
    // Both coordinates run from 0 to 1 across the frame. On a log scale, zero lies far below it.
    const xs = (times) => times.map((time) => time / this.until);
    const scaled = (value) => (this.log ? Math.log(Math.max(value, low / 1e3)) : value);
    const ys = (values) => values.map((value) => (value === null ? NaN : (scaled(value) - scaled(low)) / (scaled(high) - scaled(low))));
    const ticks = ticksOf(TICKERS[this.log ? "log" : "linear"], low, high, 5);
    label(this.yLabels, "bottom", ys(ticks), ticks.map(tickText));
    this.labelTime();
    const shapes = [], lines = ys(ticks).map((y) => ({xs: [0, 1], ys: [y, y], colour: "#e9edf1", dash: [], width: 1}));
    for (const {colour, spans} of content.marks) {
      for (const [start, end] of spans) {
        if (start < end) shapes.push({xs: xs([start, end, end, start]), ys: [0, 0, 1, 1], colour, alpha: 0.09});
        else lines.push({xs: xs([start, start]), ys: [0, 1], colour, dash: DASHES.dotted, width: 1.2});
      }
    }
    for (const line of [...content.lines].reverse()) {
      const times = xs(line.time);
      for (const [lower, upper, alpha] of line.bands) {
        const known = times.map((_, row) => row).filter((row) => line[lower][row] !== null && line[upper][row] !== null);
        const there = (values) => known.map((row) => values[row]);
        const around = (first, second) => [...there(first), ...there(second).reverse()];
        shapes.push({xs: around(times, times), ys: ys(around(line[lower], line[upper])), colour: line.colour, alpha});
      }
      lines.push({xs: times, ys: ys(line.mean), colour: line.colour, dash: DASHES[line.dash], width: line.dash === "solid" ? 2.2 : 1.6});
    }
    const dots = content.dots.flatMap(({time, values, colour}) =>
      time.map((each, row) => ({x: each / this.until, y: ys([values[row]])[0], colour, size: time.length > 80 ? 3.5 : 6})));
    for (const [source, rows] of [[this.shapes, shapes], [this.lines, lines], [this.dots, dots]]) {
      if (rows.length || source.get_length()) {
        source.data = Object.fromEntries(Object.keys(source.data).map((name) => [name, rows.map((row) => row[name])]));
      }
    }
  }

  labelTime() {
    const [start, end] = [0, this.until].map((time) => axisTime(this.model, time)), dated = this.model.start && end < 2e14;
    const [low, high] = dated ? [start, end] : [0, this.until], count = this.wide ? 8 : 4;
    const ticks = ticksOf(TICKERS[dated ? "date" : "linear"], low, high, count);
    const texts = ticks.map((tick) => (dated ? dateTickText(tick, high - low) : tickText(tick)));
    label(this.xLabels, "left", ticks.map((tick) => (tick - low) / (high - low)), texts);
  }

  /** Shows each line's value in the row nearest to the pointer. */
  hover(event) {
    if (!this.content.lines.length) return;
    const frame = this.holder.getBoundingClientRect(), readout = byId("readout");
    const gap = (time) => Math.abs(time / this.until - (event.clientX - frame.left) / frame.width);
    const time = this.content.lines[0].time.reduce((best, each) => (gap(each) < gap(best) ? each : best));
    const rows = [...this.content.lines, ...this.content.dots].map((line) => {
      const row = line.time.indexOf(time), at = (values) => numberText(values[row] ?? NaN);
      const key = element("span", {className: "key", colour: line.colour, dash: line.dash ?? "dotted"});
      const band = line.q05 && element("small", {}, `(${at(line.q05)} to ${at(line.q95)})`);
      return row >= 0 && element("p", {}, key, line.label, element("b", {}, at(line.mean ?? line.values)), band);
    });
    const when = this.model.start ? timeText(this.model, time) : `${this.model.unit?.slice(0, -1) ?? "time"} ${Number(time.toPrecision(8))}`;
    readout.replaceChildren(element("strong", {}, `${this.content.title}, ${when}`), ...rows.filter(Boolean));
    this.cursor.style.left = `${(100 * time) / this.until}%`;
    this.cursor.hidden = readout.hidden = false;
    const left = event.clientX + 16 + readout.offsetWidth > innerWidth ? event.clientX - 16 - readout.offsetWidth : event.clientX + 16;
    readout.style.left = `${Math.max(left, 4)}px`;
    readout.style.top = `${Math.max(Math.min(event.clientY + 12, innerHeight - readout.offsetHeight - 4), 4)}px`;
  }
}

/** The grid of panels. It keeps its plots from one drawing to the next, since making one is slow. */
class PanelGrid {
  constructor(holder) {
    Object.assign(this, {holder, panels: [], drawn: Promise.resolve()});
    new ResizeObserver(() => this.arrange()).observe(holder);
  }

  arrange() {
    const count = this.panels.length, fit = Math.max(Math.floor(this.holder.clientWidth / (count > 6 ? 250 : 330)), 1);
    const columns = Math.ceil(count / Math.ceil(count / fit)) || 1, width = this.holder.clientWidth / columns;
    if (!width) return;
    this.holder.style.setProperty("--columns", columns);
    const rows = Math.ceil(count / columns), room = Math.max((innerHeight - 330) / rows - 50, 125);
    this.holder.style.setProperty("--height", `${Math.round(Math.min(width * (rows > 1 || columns < 2 ? 0.52 : 0.8), room))}px`);
    for (const panel of this.panels) {
      panel.wide = width > 600;
      if (panel.content) panel.labelTime();
    }
  }

  /** Returns a promise that holds once the panels are drawn. */
  draw(model, log, contents, until) {
    const count = this.panels.length, added = contents.slice(count).map(() => new Panel());
    for (const panel of this.panels.splice(contents.length)) this.drawn.then(() => panel.remove());
    this.panels.push(...added);
    this.holder.append(...added.map((panel) => panel.element));
    if (count !== contents.length) this.arrange();
    this.panels.forEach((panel, number) => Object.assign(panel, {model, log}).draw(contents[number], until));
    this.drawn = Promise.all([this.drawn, ...added.map((panel) => panel.attach())]).then(() => {});
    return this.drawn.then(() => Promise.all(this.panels.map((panel) => panel.view?.ready)));
  }
}
