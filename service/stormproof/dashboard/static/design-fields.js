// Controls that set a design: a slider with a number for each numeric parameter, and a list for each choice.
"use strict";

const SLIDER_STEPS = 200;

/** Where a value lies in its parameter's range, from 0 to 1. */
function position({ low, high, scale }, value) {
  return scale === "log" ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

/** The value at such a position, with no more digits than a slider can set. */
function valueAt({ low, high, scale, type, step }, place) {
  const exact = scale === "log" ? low * (high / low) ** place : low + place * (high - low);
  const unit = step ?? (type === "int" ? 1 : null);
  if (unit) return +(low + unit * Math.min(Math.round((exact - low) / unit), Math.floor((high - low) / unit + 1e-9))).toPrecision(15);
  const digit = 10 ** Math.floor(Math.log10((scale === "log" ? exact : high - low) / SLIDER_STEPS));
  return Math.min(Math.max(+(digit * Math.round(exact / digit)).toPrecision(15), low), high);
}

/** Each field is `{nodes, get, set}`. `changed` is called when the user sets it. */
function choiceField({ name, values }, changed) {
  const list = el("select", { ariaLabel: name, onchange: changed }, values.map((value) => el("option", figure(value))));
  const keys = values.map((value) => JSON.stringify(value));
  return {
    nodes: [list],
    get: () => values[list.selectedIndex],
    set(value) { list.selectedIndex = Math.max(keys.indexOf(JSON.stringify(value)), 0); },
  };
}

/** `covered` is a part of the range to underline. The value stays exact until the user changes it. */
function numberField(parameter, changed, covered) {
  const { name, low, high, type, step, scale } = parameter;
  const levels = scale === "log" ? Infinity : Math.floor((high - low) / (step ?? (type === "int" ? 1 : 0)) + 1e-9);
  const steps = Math.min(levels, SLIDER_STEPS) || 1;
  const slider = el("input", { type: "range", min: 0, max: steps, ariaLabel: `Move ${name}`, disabled: low === high });
  const box = el("input", { type: "number", step: "any", required: true, ariaLabel: name, disabled: low === high });
  let value;
  const follow = () => {
    slider.value = low < high ? steps * position(parameter, value) : 0;
    slider.ariaValueText = figure(value);
  };
  slider.oninput = () => {
    box.value = value = valueAt(parameter, slider.value / steps);
    slider.ariaValueText = figure(value);
    changed();
  };
  box.oninput = () => {
    if (Number.isNaN(box.valueAsNumber)) return;
    value = box.valueAsNumber;
    follow();
    changed();
  };
  const ends = covered && low < high && [covered.low, covered.high].map((end) => position(parameter, end));
  return {
    nodes: [el("div.slider", slider, ends && track([...ends, "good"])), box],
    get: () => value,
    set(next) {
      value = next ?? parameter.initial ?? (low < high ? valueAt(parameter, 0.5) : low);
      box.value = Number.isInteger(value) ? value : +value.toPrecision(6);
      follow();
    },
  };
}

/** `read` gives the design as the API takes it, and `write` sets it. Without a design, that is the initial one. */
function designFields(parameters, changed = () => {}, sliders = []) {
  const covered = new Map(sliders.map((slider) => [slider.name, slider]));
  const fields = parameters.map((parameter) =>
    (parameter.values ? choiceField : numberField)(parameter, changed, covered.get(parameter.name)));
  return {
    node: el("div.fields", fields.map((field, index) => [el("span", parameters[index].name), field.nodes])),
    read() {
      const x = new Map();
      parameters.forEach(({ name, array }, index) => {
        if (array === undefined) return x.set(name, fields[index].get());
        (x.get(array) ?? x.set(array, []).get(array)).push(fields[index].get());
      });
      return Object.fromEntries(x);
    },
    write: (x) => fields.forEach((field, index) => field.set(x ? valueIn(x, parameters[index]) : parameters[index].initial)),
  };
}
