// Moves files and values between the form and the server. It computes nothing, and it puts text
// into the page only as text.
const form = document.querySelector("form");
const job = `/api/jobs/${form.dataset.job}`;
const $ = (selector, within = document) => within.querySelector(selector);
const fields = [...form.querySelectorAll(".field[data-name]")];
const fieldOf = (name) => fields.find((field) => field.dataset.name === name);
const make = (tag, properties = {}, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
let corrected = {}; // the columns that the user has named, by role
let fromExample = {}; // the values that the example put in, by field
let uploads = Promise.resolve();
let run = null; // its key and its command, while it is under way or on show

async function ask(method, address, body) {
  const headers = typeof body === "string" ? { "Content-Type": "application/json" } : {};
  let answer;
  try {
    answer = await fetch(address, { method, body, headers });
  } catch {
    throw { message: "silvacast has stopped. Start it again, and choose your files again." };
  }
  const found = await answer.json().catch(() => ({}));
  if (!answer.ok) throw { message: `The request failed (${answer.status}).`, status: answer.status, ...found };
  return found;
}

// The form's values. Several choices from one list are the lines of one text.

function values() {
  const data = new FormData(form);
  return Object.fromEntries([...data.keys()].map((name) => [name, data.getAll(name).join("\n")]));
}

const request = () => JSON.stringify({ ...values(), ...corrected });

function setValue(name, value) {
  const control = form.elements[name];
  if (control?.type === "checkbox") control.checked = Boolean(value);
  else if (control?.multiple) for (const option of control.options) option.selected = value.split("\n").includes(option.value);
  else if (control) control.value = value;
}

function showFields() {
  const verb = form.elements.verb?.value;
  for (const field of fields) field.hidden = Boolean(field.dataset.verbs) && !field.dataset.verbs.split(" ").includes(verb);
}

// Messages.

function clearErrors() {
  for (const error of form.querySelectorAll(".error")) error.textContent = "";
  for (const input of form.querySelectorAll("[aria-invalid]")) input.removeAttribute("aria-invalid");
}

function showError({ message, option }, fallback = fields[0]) {
  const named = fields.find((field) => field.dataset.file && message.startsWith(field.dataset.file));
  const own = fieldOf(option);
  const field = own && !own.hidden ? own : (named ?? fallback);
  $(".error", field).textContent = message.replace(/--([a-z-]+)/g, (flag, name) => {
    const other = fieldOf(name.replaceAll("-", "_"));
    return other ? `“${$("label", other).textContent}”` : flag;
  });
  field.closest("details")?.setAttribute("open", "");
  $("input, select", field).setAttribute("aria-invalid", "true");
  $("input, select", field).focus();
}

function working(stage, busy) {
  $("#stage").textContent = stage;
  $("#working").hidden = !busy;
  $("button[type=submit]").disabled = busy;
}

// Files, and what the server finds in them.

function setFile(field, key, name) {
  $("input[type=hidden]", field).value = key;
  $(".chosen", field).textContent = name || "or drop it here";
  $(".remove", field).hidden = !key;
  field.dataset.file = name;
  field.classList.toggle("filled", Boolean(key));
}

function upload(field, files, isExample = false) {
  changed();
  uploads = uploads.then(async () => {
    if (files.length && !isExample) await clearExample();
    setFile(field, "", files.length ? "Reading…" : "");
    try {
      let key = "";
      for (const file of files) {
        const query = new URLSearchParams({ name: file.name, beside: key });
        ({ key } = await ask("POST", `/api/files?${query}`, file));
      }
      setFile(field, key, files.length > 1 ? `${files.length} files` : (files[0]?.name ?? ""));
      if (isExample) fromExample[field.dataset.name] = key;
      if (field === fields[0]) await showColumns();
    } catch (error) {
      if (!$("input[type=hidden]", field).value) setFile(field, "", "");
      showError(error, field);
    }
    remember();
  });
}

// Simulated cores or prices beside a real cruise would give a figure that looks real.
async function clearExample() {
  const now = values();
  const left = Object.keys(fromExample).filter((name) => now[name] === fromExample[name]);
  fromExample = {};
  for (const name of left) {
    if (fieldOf(name).classList.contains("file")) setFile(fieldOf(name), "", "");
    else setValue(name, "");
  }
  if (left.includes("source")) await showColumns();
}

async function showColumns(chosen = {}) {
  corrected = chosen;
  $("#columns").hidden = true;
  if (!form.elements.source.value) return fillLists({});
  const { about, headers = [], rows = [], roles = {}, dated_roles = [], lists } = await ask("POST", `${job}/columns`, request());
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell ?? "")));
  $("#columns .about").textContent = about;
  $("#columns .scroll").hidden = !headers.length;
  $("#columns table").replaceChildren(row("th", headers.slice(0, rows[0]?.length)), ...rows.map((cells) => row("td", cells)));
  const choices = Object.entries(roles).filter(([role, found]) => found || !dated_roles.includes(role)).map(([role, found]) => {
    const select = make("select", { id: `role-${role}` }, ...["", ...headers].map((value) => make("option", { value }, value || "(none)")));
    select.value = corrected[`column.${role}`] ?? found ?? "";
    select.oninput = () => (corrected[`column.${role}`] = select.value);
    return make("div", { className: "field" }, make("label", { htmlFor: select.id }, role.replace("_", " ")), select);
  });
  $("#columns .roles").replaceChildren(...choices);
  $("#columns").hidden = false;
  fillLists(lists);
}

function fillLists(lists) {
  const now = values();
  for (const select of form.querySelectorAll("select[data-of-file]")) {
    const offered = lists[select.name] ?? [];
    const none = select.multiple ? [] : [["", "(not set)"]];
    select.replaceChildren(...[...none, ...offered].map(([value, name]) => make("option", { value }, name)));
    select.disabled = !offered.length;
    const kept = (now[select.name] ?? "").split("\n").filter((value) => offered.some(([own]) => own === value));
    setValue(select.name, kept.join("\n"));
  }
}

// A run, and its report.

async function follow(own) {
  run = own;
  remember();
  try {
    for (; run === own; await new Promise((wake) => setTimeout(wake, 300))) {
      const status = await ask("GET", `/api/runs/${own.key}`);
      if (run !== own) return;
      if (status.state === "failed") throw status;
      if (status.state === "done") return showResult(own);
      working(`${status.stage}…`, true);
      status.share == null ? $("progress").removeAttribute("value") : ($("progress").value = status.share);
    }
  } catch (error) {
    if (run !== own) return;
    error.status === 404 ? changed() : failed(error);
  }
}

function failed(error) {
  run = null;
  remember();
  working("Not done: see the message above.", false);
  showError(error);
}

function showResult({ key, command }) {
  working("Done.", false);
  $("#workbook").href = `/runs/${key}/results.xlsx`;
  $("#save").href = $("#open").href = `/runs/${key}/report.html`;
  // A new frame, because changing a frame's address would add a step to Back.
  $("iframe").replaceWith(Object.assign($("iframe").cloneNode(), { src: $("#open").href }));
  $("#command").textContent = command;
  $("#result").hidden = false;
  $("#result h2").focus();
  $("#result").scrollIntoView();
}

// What is on show, or under way, was for other options.
function changed() {
  if (run) {
    if ($("#result").hidden) ask("DELETE", `/api/runs/${run.key}`).catch(() => {});
    run = null;
  }
  $("#result").hidden = true;
  working("", false);
  clearErrors();
  showFields();
  remember();
}

// A reload, or Back, finds the form and its run as they were.

function remember() {
  const files = Object.fromEntries(fields.filter((field) => field.dataset.file).map((field) => [field.dataset.name, field.dataset.file]));
  const state = { values: values(), files, corrected, fromExample, run, typed: $("#typed")?.value };
  sessionStorage.setItem(job, JSON.stringify(state));
}

async function restore(state) {
  const setAll = () => Object.entries(state.values).forEach(([name, value]) => setValue(name, value));
  setAll();
  showFields();
  fromExample = state.fromExample;
  if (state.typed) $("#typed").value = state.typed;
  for (const [name, file] of Object.entries(state.files)) setFile(fieldOf(name), state.values[name], state.values[name] && file);
  try {
    await showColumns(state.corrected);
    setAll(); // the lists now hold their choices
  } catch (error) {
    showError(error);
  }
  for (const field of fields) if (state.values[field.dataset.name]) field.closest("details")?.setAttribute("open", "");
  if (state.run) follow(state.run);
}

// What the user does.

form.onsubmit = async (event) => {
  event.preventDefault();
  changed();
  working("Starting…", true);
  for (let waited; waited !== uploads; ) await (waited = uploads); // one may queue another
  clearErrors();
  const asked = request();
  try {
    const started = await ask("POST", `${job}/runs`, asked);
    if (asked === request()) return follow(started);
    await ask("DELETE", `/api/runs/${started.key}`);
  } catch (error) {
    failed(error);
  }
};

$("#cancel").onclick = async () => {
  const stopped = run;
  if (!stopped) return;
  run = null;
  remember();
  await ask("DELETE", `/api/runs/${stopped.key}`).catch(() => {});
  working("Cancelled.", false);
  $("button[type=submit]").focus();
};

$("#clear").onclick = () => {
  changed();
  sessionStorage.removeItem(job);
  location.reload();
};

$("#example").onclick = () => {
  changed();
  const fetched = ask("GET", `${job}/example`);
  uploads = uploads.then(() => fetched.catch(() => {}));
  fetched.then((example) => {
    const busy = $("button[type=submit]").disabled;
    for (const [name, value] of Object.entries(example)) {
      if (value.text) upload(fieldOf(name), [new File([value.text], value.name)], true);
      else setValue(name, (fromExample[name] = value));
    }
    if (busy) working("Starting…", true);
  }, showError);
};

for (const field of form.querySelectorAll(".field.file")) {
  const input = $("input[type=file]", field);
  input.onchange = () => {
    if (input.files.length) upload(field, [...input.files]);
    input.value = "";
  };
  $(".remove", field).onclick = () => upload(field, []);
}

// In a list of several, a plain click adds a choice or takes it away.
for (const select of form.querySelectorAll("select[multiple]")) {
  select.onmousedown = (event) => {
    if (event.target.tagName !== "OPTION") return;
    event.preventDefault();
    const scrolled = select.scrollTop;
    event.target.selected = !event.target.selected;
    select.focus();
    requestAnimationFrame(() => (select.scrollTop = scrolled));
    changed();
  };
}

$("#typed")?.addEventListener("change", ({ target }) => {
  if (target.value.trim()) upload(fields[0], [new File([target.value], "typed.csv")]);
});
form.elements.sheet.onchange = () => (uploads = uploads.then(() => showColumns()).catch(showError));
form.addEventListener("input", changed);
showFields();
const stored = sessionStorage.getItem(job);
if (stored) uploads = restore(JSON.parse(stored));

// A frame prints only what shows in it, so the report is copied into the page for printing.
addEventListener("beforeprint", () => {
  const report = $("#result").hidden ? null : $("iframe").contentDocument;
  if (!report?.body) return;
  const style = new CSSStyleSheet();
  style.replaceSync($("style", report).textContent);
  const copy = make("div", { id: "printed" });
  const shadow = copy.attachShadow({ mode: "open" });
  shadow.adoptedStyleSheets = [style];
  shadow.append(...document.importNode(report.body, true).children);
  $("main").append(copy);
});
addEventListener("afterprint", () => $("#printed")?.remove());
