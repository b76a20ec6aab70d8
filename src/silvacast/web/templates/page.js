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
const corrected = {};
let uploads = Promise.resolve();
let run = null;

async function ask(method, address, body) {
  const headers = typeof body === "string" ? { "Content-Type": "application/json" } : {};
  let answer;
  try {
    answer = await fetch(address, { method, body, headers });
  } catch {
    throw { message: "silvacast has stopped. Start it again, and choose your files again." };
  }
  const found = await answer.json().catch(() => ({}));
  if (!answer.ok) throw { message: `The request failed (${answer.status}).`, ...found };
  return found;
}

const values = () => JSON.stringify({ ...Object.fromEntries(new FormData(form)), ...corrected });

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

function setFile(field, key, name) {
  $("input[type=hidden]", field).value = key;
  $(".chosen", field).textContent = name || "or drop it here";
  $(".remove", field).hidden = !key;
  field.dataset.file = name;
  field.classList.toggle("filled", Boolean(key));
}

function upload(field, files) {
  uploads = uploads.then(async () => {
    clearErrors();
    setFile(field, "", files.length ? "Reading…" : "");
    try {
      let key = "";
      for (const file of files) {
        const query = new URLSearchParams({ name: file.name, beside: key });
        ({ key } = await ask("POST", `/api/files?${query}`, file));
      }
      setFile(field, key, files.length > 1 ? `${files.length} files` : (files[0]?.name ?? ""));
      if (field === fields[0]) await showColumns();
    } catch (error) {
      if (!$("input[type=hidden]", field).value) setFile(field, "", "");
      showError(error, field);
    }
  });
}

async function showColumns() {
  for (const key in corrected) delete corrected[key];
  $("#columns").hidden = true;
  if (!form.elements.source.value) return;
  const { known, headers = [], rows = [], count, roles = {} } = await ask("POST", `${job}/columns`, values());
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell ?? "")));
  $("#columns .about").textContent = known ?? `${count.toLocaleString()} rows. Correct any column that was misunderstood.`;
  $("#columns .scroll").hidden = Boolean(known);
  $("#columns table").replaceChildren(row("th", headers.slice(0, rows[0]?.length)), ...rows.map((cells) => row("td", cells)));
  const choices = Object.entries(roles).map(([role, found]) => {
    const options = ["", ...headers].map((value) => make("option", { value, selected: value === (found ?? "") }, value || "(none)"));
    const select = make("select", { id: `role-${role}` }, ...options);
    select.onchange = () => (corrected[`column.${role}`] = select.value);
    return make("div", { className: "field" }, make("label", { htmlFor: select.id }, role.replace("_", " ")), select);
  });
  $("#columns .roles").replaceChildren(...choices);
  $("#columns").hidden = false;
}

function showFields() {
  const verb = form.elements.verb?.value;
  for (const field of fields) field.hidden = Boolean(field.dataset.verbs) && !field.dataset.verbs.split(" ").includes(verb);
}

function working(stage, busy) {
  $("#stage").textContent = stage;
  $("#working").hidden = !busy;
  $("button[type=submit]").disabled = busy;
}

async function follow({ key, command }) {
  for (run = key; run === key; await new Promise((wake) => setTimeout(wake, 300))) {
    const status = await ask("GET", `/api/runs/${key}`).catch((error) => ({ state: "failed", ...error }));
    if (run !== key) return;
    if (status.state === "failed") throw status;
    if (status.state === "done") return showResult(key, command);
    working(`${status.stage}…`, true);
    status.share == null ? $("progress").removeAttribute("value") : ($("progress").value = status.share);
  }
}

function showResult(key, command) {
  run = null;
  working("Done.", false);
  $("#workbook").href = `/runs/${key}/results.xlsx`;
  $("#save").href = $("#open").href = $("iframe").src = `/runs/${key}/report.html`;
  $("#command").textContent = command;
  $("#result").hidden = false;
  $("#result h2").focus();
  $("#result").scrollIntoView();
}

form.onsubmit = async (event) => {
  event.preventDefault();
  working("Starting…", true);
  $("#result").hidden = true;
  for (let waited; waited !== uploads; ) await (waited = uploads); // one may queue another
  clearErrors();
  try {
    await follow(await ask("POST", `${job}/runs`, values()));
  } catch (error) {
    run = null;
    working("Not done: see the message above.", false);
    showError(error);
  }
};

$("#cancel").onclick = async () => {
  const key = run;
  if (!key) return;
  run = null;
  await ask("DELETE", `/api/runs/${key}`).catch(() => {});
  working("Cancelled.", false);
  $("button[type=submit]").focus();
};

$("#example").onclick = () => {
  const fetched = ask("GET", `${job}/example`);
  uploads = uploads.then(() => fetched.catch(() => {}));
  fetched.then((example) => {
    for (const [name, value] of Object.entries(example)) {
      if (value.text) upload(fieldOf(name), [new File([value.text], value.name)]);
      else form.elements[name].value = value;
    }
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

let typing;
$("#typed")?.addEventListener("change", ({ target }) => {
  if (target.value.trim() && target.value !== typing) upload(fields[0], [new File([(typing = target.value)], "typed.csv")]);
});
form.elements.sheet.onchange = () => (uploads = uploads.then(showColumns).catch(showError));
form.addEventListener("change", showFields);
showFields();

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
