// Holds the page's settings, sends them to the server, and shows its answers.
"use strict";

const METHOD_NOTES = {
  ode: "deterministic", ssa: "exact stochastic", leap: "fast stochastic", agents: "individuals", binomial: "fixed steps",
};
const MOST_OBSERVABLES = 300;

const page = {model: null, run: null, pins: [], pinned: 0, scenarios: new Set(), observe: null, tab: "curves", asked: 0, queued: false};
const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
const grid = new PanelGrid(byId("panels"));
const sliders = new Sliders(requestRun);

function send(message) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

function chosenScenarios() {
  const chosen = page.model.scenarios.filter((name) => page.scenarios.has(name));
  const parts = chosen.slice(chosen[0] === "baseline" ? 1 : 0);
  byId("combine-row").hidden = parts.length < 2;
  if (parts.length > 1 && byId("combine").checked) return [...chosen.filter((name) => !parts.includes(name)), parts.join("+")];
  return chosen.length ? chosen : ["baseline"];
}

function requestRun() {
  if (!page.model) return;
  const given = (id) => byId(id).value.trim() || null;
  const params = Object.fromEntries(sliders.values);
  send({
    type: "run", id: ++page.asked, params, scenario: chosenScenarios(), observe: page.observe && [...page.observe],
    method: given("method"), until: given("until"), runs: given("runs"), seed: given("seed"),
    priors: page.model.hasPriors && byId("priors").checked,
  });
  if (["diagram", "equations"].includes(page.tab)) send({type: page.tab, params});
}

function showStatus(text, progress) {
  byId("status-text").textContent = text;
  byId("progress").hidden = progress === undefined;
  if (progress > 0) byId("progress").value = progress;
  else byId("progress").removeAttribute("value");
}

function showError(id, text) {
  byId(id).hidden = !text;
  byId(id).querySelector("pre").textContent = text ?? "";
}

function showControls(model) {
  byId("name").textContent = model.name;
  byId("summary").textContent = model.summary;
  document.title = `${model.name} · Epika`;
  sliders.show(model);
  byId("scenario-section").hidden = model.scenarios.length < 2;
  byId("scenarios").replaceChildren(...model.scenarios.map((name) => {
    const box = element("input", {type: "checkbox", role: "switch", checked: page.scenarios.has(name), colour: scenarioColour(model, name)});
    box.addEventListener("change", () => {
      page.scenarios[box.checked ? "add" : "delete"](name);
      requestRun();
    });
    return element("label", {className: "switch"}, box, name);
  }));
  byId("until-label").textContent = model.start ? "End date or time" : `End time${model.unit ? ` (${model.unit})` : ""}`;
  byId("priors-row").hidden = !model.hasPriors;
}

function showObservables(run) {
  const shown = new Set(run.panels.filter((panel) => !panel.data).map((panel) => panel.name));
  const key = JSON.stringify([run.columns, [...shown]]);
  if (byId("observables").dataset.key === key) return;
  byId("observables").dataset.key = key;
  byId("observables").replaceChildren(...run.columns.slice(0, MOST_OBSERVABLES).map((name) => {
    const onclick = () => {
      if (!shown.delete(name)) shown.add(name);
      page.observe = run.columns.filter((each) => shown.has(each));
      requestRun();
    };
    return element("button", {ariaPressed: String(shown.has(name)), onclick}, name);
  }));
}

function showNumbers() {
  const {model, run, pins} = page;
  byId("tiles").replaceChildren(...tilesOf(model, run, pins));
  if (page.tab === "outcomes") byId("outcomes").replaceChildren(...outcomesOf(model, run, pins));
}

function unpin(pin) {
  page.pins = page.pins.filter((each) => each !== pin);
  redraw();
}

/** Draws the latest run before the next frame, however many answers arrive until then. */
function redraw() {
  if (page.queued || !page.run) return;
  page.queued = true;
  requestAnimationFrame(async () => {
    page.queued = false;
    const {model, run, pins} = page, together = byId("together").checked;
    const time = model.start ? "" : `The horizontal axis is time${model.unit ? `, in ${model.unit}` : ""}.`;
    byId("notes").textContent = `${time} ${run.notes}`;
    byId("legend").replaceChildren(...legendOf(model, run, pins, together, unpin));
    showNumbers();
    if (page.tab === "curves") await grid.draw(model, byId("log").checked, panelsOf(model, run, pins, together), run.until);
    document.body.dataset.drawn = run.id;
  });
}

/** Returns the equations as MathJax sets them, or as plain text if it cannot. */
async function typeset(latex, text) {
  try {
    page.mathjax ??= new Promise((onload, onerror) =>
      document.head.append(element("script", {src: `bokeh-mathjax.min.js${location.search}`, onload, onerror})));
    await page.mathjax;
    const set = latex && Bokeh.require("models/text/mathjax").tex2svg(latex).querySelector("svg");
    if (set && !set.querySelector("[data-mjx-error], a")) return element("div", {className: "typeset", role: "img", ariaLabel: text}, set);
  } catch (fault) {
    console.warn(fault);
  }
  return element("pre", {className: "typeset"}, text);
}

const answers = {
  model({model, error, initial}) {
    showError("file-error", error);
    byId("kept").hidden = !model;
    if (error && (page.model || !model)) return showStatus("Waiting for the file to be mended");
    if (!model) return;
    if (!page.model) {
      page.scenarios = new Set(["baseline", ...initial.scenarios]);
      byId("combine").checked = initial.combined;
      byId("until").value = initial.until ?? "";
      byId("method").replaceChildren(new Option("automatic", ""), ...model.methods.map((name) => new Option(`${name}: ${METHOD_NOTES[name]}`, name)));
      byId("method").value = initial.method ?? "";
    }
    page.model = model;
    showControls(model);
    requestRun();
  },

  progress({id, done, runs}) {
    if (id !== page.asked || page.answered === id) return;
    byId("panels").classList.add("stale");
    showStatus(done > 0 ? `Running ${Math.floor((100 * done) / runs)}%` : "Preparing", done / runs);
  },

  run(run) {
    page.answered = run.id;
    showError("run-error", run.error);
    byId("panels").classList.toggle("stale", Boolean(run.error));
    if (run.error) return showStatus("Not run");
    // The last R0 stays in place for the moment that the next one takes, so that the page does not jump.
    const same = page.run && String(page.run.scenarios) === String(run.scenarios);
    page.run = {...run, outbreak: same ? page.run.outbreak : null};
    byId("tiles").classList.add("waiting");
    showStatus(`${run.method}${run.samples > 1 ? `, ${numberText(run.samples)} runs` : ""}`);
    if (!byId("method").value) byId("method").options[0].text = `automatic (${run.method})`;
    byId("runs-row").hidden = byId("seed-row").hidden = !run.stochastic && !byId("priors").checked;
    byId("runs").placeholder = run.samples;
    byId("until").placeholder = run.until;
    byId("command").textContent = run.command;
    const warnings = [...new Set([...page.model.warnings, ...run.warnings])];
    showError("warnings", warnings.join("\n\n"));
    byId("warnings").querySelector("summary").textContent = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
    showObservables(run);
    redraw();
  },

  outbreak(found) {
    for (const run of [page.run, ...page.pins].filter((each) => each.id === found.id)) {
      run.outbreak = found.error ? {id: found.id, missing: found.error} : found;
    }
    if (page.run.id === found.id) byId("tiles").classList.remove("waiting");
    showNumbers();
  },

  diagram({svg, error}) {
    const src = svg && `data:image/svg+xml,${encodeURIComponent(svg)}`;
    const image = svg && element("img", {src, alt: "The compartments of the model, and the flows between them"});
    if (image) image.onload = () => (image.style.width = `${image.naturalWidth * 1.25}px`);
    byId("diagram").replaceChildren(image || element("pre", {}, error));
  },

  async equations({latex, text, reactions, error}) {
    const heading = (title) => element("h2", {}, title);
    byId("equations").replaceChildren(...(error
      ? [element("pre", {}, error)]
      : [heading("Differential equations"), await typeset(latex, text), heading("Reactions"), element("pre", {}, reactions)]));
  },

  csv({text}) {
    const href = URL.createObjectURL(new Blob([text], {type: "text/csv"}));
    element("a", {href, download: `${page.model.name}.csv`}).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  },
};

socket.addEventListener("message", ({data}) => {
  const message = JSON.parse(data);
  answers[message.type](message);
});
socket.addEventListener("close", () => {
  showStatus("Disconnected: epika explore has stopped");
  document.querySelector("aside").inert = true;
});

for (const id of ["method", "until", "runs", "seed", "priors", "combine"]) byId(id).addEventListener("change", requestRun);
for (const id of ["log", "together"]) byId(id).addEventListener("change", redraw);
for (const tab of document.querySelectorAll("[role=tab]")) {
  tab.addEventListener("click", () => {
    page.tab = tab.dataset.tab;
    for (const each of document.querySelectorAll("[role=tab]")) {
      each.ariaSelected = String(each === tab);
      byId(each.dataset.tab).hidden = each !== tab;
    }
    if (["diagram", "equations"].includes(page.tab)) send({type: page.tab, params: Object.fromEntries(sliders.values)});
    redraw();
  });
}
byId("pin").addEventListener("click", () => {
  if (!page.run) return;
  const values = Object.entries(page.run.params).map(([name, value]) => `${name} = ${value}`).join(", ");
  const pin = {...page.run, pinName: `pin ${++page.pinned}`, pinNote: `${values || "the model's values"}, by ${page.run.method}`};
  if (pin.outbreak?.id !== pin.id) pin.outbreak = null; // It belongs to an earlier run.
  page.pins = [...page.pins, pin].slice(-PIN_DASHES.length);
  redraw();
});
byId("copy").addEventListener("click", async () => {
  await navigator.clipboard.writeText(byId("command").textContent);
  byId("copy").textContent = "Copied";
  setTimeout(() => (byId("copy").textContent = "Copy command"), 1500);
});
byId("csv").addEventListener("click", () => send({type: "csv"}));
