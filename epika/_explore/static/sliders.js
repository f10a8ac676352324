// A slider and a number box for each plain variable.
"use strict";

const LOG_STEPS = 200;
const MOST_SLIDERS = 60;

/** `values` holds the variables that differ from the model's own, and `changed` is called after each edit. */
class Sliders {
  constructor(changed) {
    Object.assign(this, {changed, values: new Map(), model: null});
    byId("filter").addEventListener("input", () => this.list());
    byId("reset").addEventListener("click", () => {
      this.values.clear();
      this.list();
      changed();
    });
  }

  /** Takes a new version of the model. An edit is kept unless the file now gives that variable another value. */
  show(model) {
    const own = (version, name) => version.variables.find((each) => each.name === name)?.value;
    for (const name of [...this.values.keys()]) {
      if (own(model, name) !== own(this.model, name)) this.values.delete(name);
    }
    this.model = model;
    byId("filter").hidden = model.variables.length <= 15;
    if (byId("filter").hidden) byId("filter").value = "";
    this.list();
  }

  list() {
    const wanted = byId("filter").value.toLowerCase();
    const found = this.model.variables.filter((each) => `${each.name} ${each.help}`.toLowerCase().includes(wanted));
    const more = found.length - MOST_SLIDERS;
    const note = !this.model.variables.length ? "No variable is a plain number." : more > 0 && `Search to see ${more} more.`;
    byId("sliders").replaceChildren(...found.slice(0, MOST_SLIDERS).map((each) => this.row(each)), element("p", {className: "note"}, note));
    byId("reset").hidden = !this.values.size;
  }

  row(variable) {
    const {name, log} = variable, finite = typeof variable.value === "number";
    let {low, high} = variable;
    const box = element("input", {className: "box", type: finite ? "number" : "text", step: "any", ariaLabel: name});
    const slider = finite && element("input", {type: "range", ariaLabel: `${name} slider`});
    const date = variable.isTime && this.model.start && element("small");
    const reset = element("button", {className: "link", type: "button"}, "reset");
    const label = element("label", {}, element("b", {}, name), reset, element("small", {}, variable.help), date);
    const row = element("div", {className: "slider"}, label, box, slider);
    const show = (source) => {
      const value = this.values.get(name) ?? variable.value;
      row.classList.toggle("changed", this.values.has(name));
      reset.hidden = !this.values.has(name);
      if (source !== box) box.value = finite && !this.values.has(name) && !Number.isInteger(value) ? Number(value.toPrecision(5)) : value;
      if (date) date.textContent = timeText(this.model, value);
      if (!slider || source === slider) return;
      [low, high] = [Math.min(variable.low, log && value <= 0 ? Infinity : value), Math.max(variable.high, value)];
      // The ends are multiples of the step, so that the slider stops at round numbers.
      const step = variable.step, ends = {min: Math.floor(low / step) * step, max: Math.ceil(high / step) * step, step};
      Object.assign(slider, log ? {min: 0, max: LOG_STEPS, step: 1} : ends);
      slider.value = log ? (LOG_STEPS * Math.log(value / low)) / Math.log(high / low) : value;
    };
    const set = (value, source) => {
      if (value === variable.value) this.values.delete(name);
      else this.values.set(name, value);
      byId("reset").hidden = !this.values.size;
      show(source);
      this.changed();
    };
    label.htmlFor = box.id = `variable-${this.model.variables.indexOf(variable)}`;
    reset.addEventListener("click", () => set(variable.value));
    box.addEventListener("change", () => (box.value ? set(finite ? Number(box.value) : box.value, box) : show()));
    if (slider) {
      slider.addEventListener("input", () => {
        const value = log ? low * (high / low) ** (slider.value / LOG_STEPS) : Number(slider.value);
        set(Math.min(Math.max(Number(value.toPrecision(log ? 3 : 12)), low), high), slider);
      });
    }
    show();
    return row;
  }
}
