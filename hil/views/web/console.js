// The controls. A command goes out only on a click, with the turn that this page has seen, and is never sent again.
"use strict";

const DOUBLE_CLICK = 500;  // milliseconds, as Windows has it
const SIDES = {set: "SET", reset: "RESET"};
const inputsOf = {};  // for each form, its input for each key
const answerOf = {};  // for each form, where its outcome is shown
let desk = {turn: null, busy: true, open: true, entries: []};
let isSending = false;
let isHeld = false;
let lastWrite = {button: null, time: 0};
let shownTurn = -1;  // of the last outcome that stands under its form

function inputFor(formName, field) {
  let input;
  if (field.choices.length) {
    input = element("select", "", new Option(field.if_empty, ""), ...field.choices.map(each => new Option(each, each)));
    input.value = field.choices.includes(field.value) ? field.value : "";
  } else if (field.is_flag) {
    input = Object.assign(element("input"), {type: "checkbox", checked: field.value === "true"});
  } else {
    input = Object.assign(element("input"), {value: field.value, placeholder: field.if_empty, spellcheck: false});
  }
  Object.assign(input, {id: `${formName}-${field.key}`, title: field.help, autocomplete: "off"});
  (inputsOf[formName] ??= {})[field.key] = input;
  return input;
}

function labelFor(field, input) {
  return Object.assign(element("label", field.label), {htmlFor: input.id, title: field.help});
}

function grid(className, ...cells) {
  return Object.assign(element("div", "", ...cells), {className: `keys ${className}`});
}

function fieldsOf(formName, fields) {
  return fields.flatMap(field => {
    const input = inputFor(formName, field);
    return [labelFor(field, input), input];
  });
}

function answerLine(...formNames) {
  const line = Object.assign(element("p"), {className: "answer", role: "status"});
  for (const name of formNames) answerOf[name] = line;
  return line;
}

function button(id, text, onClick) {
  return Object.assign(element("button", text), {id, onclick: onClick});
}

function buildRead(fields, isArray) {
  const [numbers, flags] = [false, true].map(isFlag => fields.filter(field => field.is_flag === isFlag));
  const one = button("do-read", "Read", () => send("read", chosenPair()));
  const all = Object.assign(button("do-read-all", "Read all", () => send("read", "all")), {hidden: !isArray});
  const ticks = flags.map(field => element("label", "", inputFor("read", field), field.label));
  const last = [element("span"), one, all];
  const cells = numbers.flatMap(field => [...fieldsOf("read", [field]), element("span")]);
  const heading = Object.assign(element("div", "", element("h2", "Read"), ...ticks), {className: "row"});
  byId("read").append(heading, grid("two", ...cells, ...last), answerLine("read"));
}

function buildWrite(op, title, forms) {
  const sides = Object.entries(SIDES).map(([side, text]) => ({name: `${side}-${op}`, text}));
  const cells = [element("h2", title), ...sides.map(side => element("small", side.text))];
  for (const [row, field] of forms[sides[0].name].entries()) {
    const inputs = sides.map(({name, text}) => {
      return Object.assign(inputFor(name, forms[name][row]), {ariaLabel: `${text} ${op}: ${field.label}`});
    });
    cells.push(labelFor(field, inputs[0]), ...inputs);
  }
  const buttons = sides.map(({name, text}) => button(`do-${name}`, `${text} ${op}`, event => write(event, name)));
  for (const each of buttons) each.className = "writes";
  byId(op).append(grid("two", ...cells, element("span"), ...buttons), answerLine(...sides.map(side => side.name)));
}

function buildStages(forms, last) {
  const boxes = {};
  for (const [name, fields] of Object.entries(forms)) {
    boxes[name] = grid("one", ...fieldsOf(name, fields));
    answerOf[name] = document.querySelector("#any-stage .answer");
  }
  const list = byId("protocol");
  list.append(...Object.keys(forms).map(name => new Option(name, name)));
  if (last in forms) list.value = last;
  byId("keys").replaceChildren(boxes[list.value]);
  list.onchange = () => {
    byId("keys").replaceChildren(boxes[list.value]);
    byId("any-stage").scrollIntoView({block: "nearest"});
  };
  byId("run-stage").onclick = event => write(event, list.value);
}

function buildPair(inputs, outputs) {
  byId("pair").hidden = inputs * outputs === 1;
  byId("input").max = inputs - 1;
  byId("output").max = outputs - 1;
  document.addEventListener("choice", () => {
    [byId("input").value, byId("output").value] = choice.pair.split(",");
    sessionStorage.setItem(document.baseURI, choice.pair);
  });
  byId("pair").onchange = () => chosenPair() && choose("pair", chosenPair().join(","));
  choose("pair", sessionStorage.getItem(document.baseURI) ?? "0,0");
}

function chosenPair() {
  const boxes = [byId("input"), byId("output")];
  return boxes.every(box => box.value && box.checkValidity()) ? boxes.map(box => Number(box.value)) : null;
}

function valuesOf(formName) {
  const typed = input => input.type === "checkbox" ? String(input.checked) : input.value;
  return Object.fromEntries(Object.entries(inputsOf[formName] ?? {}).map(([key, input]) => [key, typed(input)]));
}

function write(event, formName) {
  // A simulated pulse is over before the second click of a double click comes.
  const isSoonAfter = event.currentTarget === lastWrite.button && event.timeStamp - lastWrite.time < DOUBLE_CLICK;
  if (event.detail > 1 || isSoonAfter) return;
  lastWrite = {button: event.currentTarget, time: event.timeStamp};
  send(formName, chosenPair());
}

async function send(formName, pair) {
  if (!canSend()) return;
  if (!pair) return showAnswer(formName, "The chip has no such pair. Nothing was sent.", "bad");
  isSending = true;
  showAnswer(formName, "Working…", "working");
  showState();
  try {
    const command = {turn: desk.turn, form: formName, pair, values: valuesOf(formName), read: valuesOf("read")};
    showDesk(await ask("command", "POST", command));
  } catch (error) {
    const lost = "The answer was lost, and the command is not sent again. The list shows whether it was taken.";
    showAnswer(formName, error instanceof RangeError ? error.message : lost, "bad");
  }
  isSending = false;
  showState();
}

function canSend() {
  return desk.open && !desk.busy && !isSending && !isHeld;
}

function showAnswer(formName, text, mood) {
  const line = answerOf[formName];
  for (const other of document.querySelectorAll(".answer")) other.classList.add("old");
  Object.assign(line, {textContent: text, className: `answer ${mood}`});
}

function listItem({what, outcome, mood}) {
  const item = element("li", "", element("span", what), element("strong", outcome || "Working…"));
  item.className = mood;
  return item;
}

function showDesk(now) {
  const isOvertaken = now.turn < desk.turn || (now.turn === desk.turn && now.busy && !desk.busy);
  if (isOvertaken || JSON.stringify(now) === JSON.stringify(desk)) return;
  desk = now;
  byId("entries").start = desk.turn;
  byId("entries").replaceChildren(...desk.entries.map(listItem).reverse());
  const last = desk.entries.at(-1);
  if (last && !desk.busy && last.turn > shownTurn) {
    shownTurn = last.turn;
    showAnswer(last.form, last.outcome, last.mood);
    urgent += 1;
    ask("summary").then(showSummary, showProblem);
  }
  showState();
}

function showState() {
  // The buttons are not disabled outright, which would take the keyboard's focus from them.
  for (const each of byId("forms").querySelectorAll("button")) each.ariaDisabled = !canSend();
  byId("abort").disabled = !desk.busy || isHeld;
  if (desk.open && !isHeld) {
    byId("verdict").textContent = desk.busy || isSending ? "Working" : "Ready: the bench is safe";
    byId("verdict").className = desk.busy || isSending ? "flawed" : "good";
  }
}

afterSummary = summary => {
  isHeld = summary.held || !summary.running;
  byId("continue").hidden = !summary.held;
  showState();
};

async function followDesk() {
  const forms = await ask("forms");
  buildPair(forms.inputs, forms.outputs);
  buildRead(forms.operations.read, forms.inputs * forms.outputs > 1);
  buildWrite("pulse", "Pulse", forms.operations);
  buildWrite("sweep", "Sweep", forms.operations);
  buildStages(forms.stages, forms.last_stage);
  for (;;) {
    try {
      showDesk(await ask("commands"));
      byId("forms").disabled = !desk.open;
    } catch {
      byId("forms").disabled = true;
      desk = {...desk, open: false};
      if (!isHeld) Object.assign(byId("verdict"), {textContent: "Not connected", className: ""});
    }
    await sleep(desk.busy ? 60 : 300);
  }
}

async function saveCampaign() {
  const answer = await fetch("campaign");
  if (!answer.ok) return alert(await answer.text());
  const address = URL.createObjectURL(await answer.blob());
  Object.assign(element("a"), {href: address, download: "by-hand.toml"}).click();
}

lostMessage = "The console has ended, or cannot be reached. The page shows the last that it saw.";
// A key that is held down would click again and again.
byId("forms").addEventListener("keydown", event => {
  if (event.repeat && event.target.tagName === "BUTTON") event.preventDefault();
});
byId("abort").onclick = () => ask("abort", "POST").then(showDesk, showProblem);
byId("save").onclick = () => saveCampaign().catch(showProblem);
followDesk().catch(showProblem);
followCharts("sweeps");
