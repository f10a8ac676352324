// Makes elements and spells numbers. Text from a model only ever enters the page as a text node.
"use strict";

const DAY = 86400000;
const WHOLE = new Intl.NumberFormat("en-GB", {maximumFractionDigits: 0});
const THREE_DIGITS = new Intl.NumberFormat("en-GB", {maximumSignificantDigits: 3});

function byId(id) {
  return document.getElementById(id);
}

/** Makes an element. `colour` and `dash` become CSS variables, and other properties are set as they are. */
function element(tag, {colour, dash, ...properties} = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  if (colour) made.style.setProperty("--colour", colour);
  if (dash) made.style.setProperty("--dash", dash);
  made.append(...children.filter((child) => child || child === 0));
  return made;
}

/** Reads a number that the server sent as text, since JSON has no infinity. */
function parsed(text) {
  return Number(String(text).replace("inf", "Infinity"));
}

function numberText(value) {
  const size = Math.abs(value);
  if (Number.isNaN(value)) return "–";
  if (size === Infinity) return value < 0 ? "−∞" : "∞";
  if (size >= 1e12 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  return (size >= 100 ? WHOLE : THREE_DIGITS).format(value + 0);
}

/** Returns the place of a time on an axis, which is in milliseconds if the model has dates. */
function axisTime(model, time) {
  return model.start ? Date.parse(model.start) + time * model.daysPerUnit * DAY : time;
}

function timeText(model, time) {
  if (time === Infinity) return "never";
  const date = new Date(model.start ? axisTime(model, time) : NaN);
  if (Number.isNaN(date.getTime())) return Number.isNaN(time) ? "–" : String(Number(time.toFixed(2)));
  return date.toLocaleDateString("en-GB", {day: "numeric", month: "short", year: "numeric", timeZone: "UTC"});
}
