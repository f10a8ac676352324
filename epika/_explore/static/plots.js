// Draws panels of curves with BokehJS. Bokeh is given only numbers, since it reads some text as HTML or TeX.
"use strict";

const LOG_RANGE = 1e6; // A log scale leaves out the tail of a curve that decays further than this.
const DASHES = {solid: [], dashed: [7, 4], dotted: [2, 3]};

/** Labels ticks as 250k or 1.5M. */
class ShortTicks extends Bokeh.BasicTickFormatter {
  doFormat(ticks) {
    const compact = {notation: "compact", maximumSignificantDigits: 4};
    const plain = (tick) => tick === 0 || (Math.abs(tick) >= 1e-4 && Math.abs(tick) < 1e15);
    return ticks.map((tick) =>
      plain(tick) ? (tick + 0).toLocaleString("en-US", compact).replace("K", "k") : Number(tick.toPrecision(3)).toExponential());
  }
}

/**
 * One plot. What it draws has `lines`, each with a label, colour, dash, time, mean and perhaps the edges of
 * bands; `dots`, each with a label, colour, time and values; and `marks`, each with a colour and spans.
 */
class Panel {
  constructor(model, log) {
    Object.assign(this, {model, log, caption: element("figcaption"), cursor: element("div", {className: "cursor", hidden: true})});
    this.holder = element("div", {className: "plot", role: "img"}, this.cursor);
    this.element = element("figure", {}, this.caption, this.holder);
    this.holder.addEventListener("pointermove", (event) => this.hover(event));
    this.holder.addEventListener("pointerleave", () => (this.cursor.hidden = byId("readout").hidden = true));
    this.figure = Bokeh.Plotting.figure({
      tools: [], toolbar_location: null, sizing_mode: "stretch_both", outline_line_color: null, context_menu: null,
      x_axis_type: model.start ? "datetime" : "linear", y_axis_type: log ? "log" : "linear",
      x_range: [0, 1], y_range: [1, 10], min_border_left: 50, min_border_right: 14, min_border_top: 8,
    });
    this.style();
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

  style() {
    const {xaxis, yaxis, xgrid, ygrid} = this.figure;
    for (const axis of [...xaxis, ...yaxis]) {
      axis.setv({
        major_label_text_font: getComputedStyle(document.body).fontFamily, major_label_text_font_size: "11px",
        major_label_text_color: "#586574", minor_tick_line_color: null, major_tick_in: 0, major_tick_out: 4,
        axis_line_color: "#aab4bf", major_tick_line_color: "#aab4bf",
      });
      axis.ticker.desired_num_ticks = 5;
    }
    for (const axis of yaxis) axis.setv({formatter: new ShortTicks(), axis_line_color: null, major_tick_line_color: null});
    for (const axis of xaxis) {
      axis.formatter = this.model.start
        ? new Bokeh.DatetimeTickFormatter({days: "%e %b", months: "%b %Y", context: null}) : new ShortTicks();
    }
    for (const grid of xgrid) grid.visible = false;
    for (const grid of ygrid) grid.grid_line_color = "#e9edf1";
  }

  async attach() {
    this.view = await Bokeh.Plotting.show(this.figure, this.holder);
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
    const xs = (times) => times.map((time) => axisTime(this.model, time));
    // On a log scale, zero lies far below the frame.
    const ys = (values) => values.map((value) => (value === null ? NaN : this.log ? Math.max(value, low / 1e3) : value));
    const shapes = [], lines = [];
    for (const {colour, spans} of content.marks) {
      for (const [start, end] of spans) {
        if (start < end) shapes.push({xs: xs([start, end, end, start]), ys: [low, low, high, high], colour, alpha: 0.09});
        else lines.push({xs: xs([start, start]), ys: [low, high], colour, dash: DASHES.dotted, width: 1.2});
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
      time.map((each, row) => ({x: axisTime(this.model, each), y: ys([values[row]])[0], colour, size: time.length > 80 ? 3.5 : 6})));
    this.figure.x_range.setv({start: axisTime(this.model, 0), end: axisTime(this.model, until || 1)});
    this.figure.y_range.setv({start: low, end: high});
    for (const [source, rows] of [[this.shapes, shapes], [this.lines, lines], [this.dots, dots]]) {
      if (rows.length || source.get_length()) {
        source.data = Object.fromEntries(Object.keys(source.data).map((name) => [name, rows.map((row) => row[name])]));
      }
    }
  }

  /** Shows each line's value in the row nearest to the pointer. */
  hover(event) {
    if (!this.view || !this.content.lines.length) return;
    const scale = this.view.frame.x_scale, readout = byId("readout");
    const x = scale.invert(event.clientX - this.holder.getBoundingClientRect().left);
    const gap = (time) => Math.abs(axisTime(this.model, time) - x);
    const time = this.content.lines[0].time.reduce((best, each) => (gap(each) < gap(best) ? each : best));
    const rows = [...this.content.lines, ...this.content.dots].map((line) => {
      const row = line.time.indexOf(time), at = (values) => numberText(values[row] ?? NaN);
      const key = element("span", {className: "key", colour: line.colour, dash: line.dash ?? "dotted"});
      const band = line.q05 && element("small", {}, `(${at(line.q05)} to ${at(line.q95)})`);
      return row >= 0 && element("p", {}, key, line.label, element("b", {}, at(line.mean ?? line.values)), band);
    });
    const when = this.model.start ? timeText(this.model, time) : `${this.model.unit?.slice(0, -1) ?? "time"} ${Number(time.toPrecision(8))}`;
    readout.replaceChildren(element("strong", {}, `${this.content.title}, ${when}`), ...rows.filter(Boolean));
    this.cursor.style.left = `${scale.compute(axisTime(this.model, time))}px`;
    this.cursor.hidden = readout.hidden = false;
    const left = event.clientX + 16 + readout.offsetWidth > innerWidth ? event.clientX - 16 - readout.offsetWidth : event.clientX + 16;
    readout.style.left = `${Math.max(left, 4)}px`;
    readout.style.top = `${Math.max(Math.min(event.clientY + 12, innerHeight - readout.offsetHeight - 4), 4)}px`;
  }
}

/** The grid of panels. It keeps its plots from one drawing to the next, unless their axes change. */
class PanelGrid {
  constructor(holder) {
    Object.assign(this, {holder, panels: [], axes: null, drawn: Promise.resolve()});
    new ResizeObserver(() => this.arrange()).observe(holder);
  }

  arrange() {
    const count = this.panels.length, fit = Math.max(Math.floor(this.holder.clientWidth / (count > 6 ? 250 : 330)), 1);
    const columns = Math.ceil(count / Math.ceil(count / fit)) || 1, width = this.holder.clientWidth / columns;
    if (!width) return;
    this.holder.style.setProperty("--columns", columns);
    this.holder.style.setProperty("--height", `${Math.round(Math.min(width * (count <= columns && columns > 1 ? 0.9 : 0.62), 460))}px`);
  }

  /** Returns a promise that holds once the panels are drawn. */
  draw(model, log, contents, until) {
    const axes = JSON.stringify([log, model.start, model.daysPerUnit]);
    const kept = axes === this.axes ? contents.length : 0;
    for (const panel of this.panels.splice(kept)) this.drawn.then(() => panel.remove());
    const added = contents.slice(this.panels.length).map(() => new Panel(model, log));
    this.axes = axes;
    this.panels.push(...added);
    this.holder.append(...added.map((panel) => panel.element));
    this.arrange();
    this.panels.forEach((panel, number) => Object.assign(panel, {model}).draw(contents[number], until));
    this.drawn = Promise.all([this.drawn, ...added.map((panel) => panel.attach())]).then(() => {});
    return this.drawn.then(() => Promise.all(this.panels.map((panel) => panel.view?.ready)));
  }
}
