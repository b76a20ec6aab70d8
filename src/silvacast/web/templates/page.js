// A job's form, and the run that was made from it. It computes nothing.
//
// The `draft` is all that was entered, and the controls only show it. A run is the server's: it has
// its own copy of the values, so no edit touches it.
import { drawChoices, drawReading, isOf } from "./reading.js";
import { $, ask, deleteRun, lines, make, pause, redraw } from "./shared.js";

const form = $("form");
const job = `/api/jobs/${form.dataset.job}`;
const fields = Object.fromEntries([...form.querySelectorAll(".field")].map((field) => [field.dataset.name, field]));
const UNCHECKED = { files: {}, lists: {}, doubts: [], lost: [], idle: ["pool"], problem: null };
const TYPED = "typed.csv";

let run = JSON.parse(form.dataset.run);
let status = {};
// `files` are their names by field, and `others` the settings of earlier sources by their names.
let draft = JSON.parse(sessionStorage.getItem(location.pathname)) ?? { ...settingsOf(run), others: {} };
let checked = UNCHECKED;
let refusal = null; // of the last thing that the user tried
let tasks = Promise.resolve(); // uploads, and the start of a run
let aborter = new AbortController();
let [checks, busy, said] = [0, "", ""];

function settingsOf(own) {
  return structuredClone({ values: own?.values ?? {}, files: own?.files ?? {} });
}

const verb = () => draft.values.verb ?? $("[name=verb]").value;
const words = (text) => text.split(" ");
const isSettled = (doubt) => !doubt.answers.length || lines(draft.values.settled).includes(doubt.text);
const questions = () => checked.doubts.filter((doubt) => !isSettled(doubt));
const applies = (name) => !fields[name] || (words(fields[name].dataset.verbs).includes(verb()) && !checked.idle.includes(name));

// What is asked of the server. A field that does not show counts for nothing.
function request() {
  const given = Object.entries(draft.values).filter(([name, value]) => value && applies(name));
  return { ...Object.fromEntries(given), verb: verb() };
}

function set(changes) {
  Object.assign(draft.values, changes);
  [refusal, said] = [null, ""];
  show();
  check(400).catch(refuse);
}

// Showing.

function show() {
  sessionStorage.setItem(location.pathname, JSON.stringify(draft));
  form.elements.verb.value = verb();
  $("#example").hidden = words(form.dataset.withoutExample).includes(verb());
  const trouble = refusal ?? (draft.values.source ? checked.problem : null);
  const troubled = trouble && [trouble.option, trouble.file, "source"].find((name) => fields[name] && applies(name));
  for (const [name, field] of Object.entries(fields)) showField(name, field, name === troubled ? trouble.message : "");
  const folded = Object.keys(request()).filter((name) => $("#more").contains(fields[name] ?? null)).length;
  $("#more summary span").textContent = folded ? ` (${folded} set)` : "";
  showDoubts();
  showRun();
}

function showField(name, field, message) {
  const { kind, choices, several } = field.dataset;
  const value = draft.values[name] ?? "";
  const offered = choices ? JSON.parse(choices) : (checked.lists[name] ?? []);
  const file = field.parentElement.closest(".file")?.dataset.name;
  const isWanted = file ? Boolean(draft.values[file]) !== (name === "price") : kind !== "list" || offered.length;
  field.hidden = !applies(name) || !(isWanted || value || message);
  const isLost = checked.lost.includes(name) && value;
  if (kind === "file") {
    $(".chosen", field).textContent = value ? draft.files[name] : "or drop it here";
    $(".remove", field).hidden = !value;
    field.classList.toggle("filled", Boolean(value));
    field.classList.toggle("lost", Boolean(isLost));
    drawReading(field, value ? checked.files[name] : null, () => draft.values, set);
  } else if (kind === "choice" || kind === "list") {
    drawChoices(field, offered, words(several).includes(verb()), () => draft.values[name], (own) => set({ [name]: own }));
  } else if (kind === "flag") $("input", field).checked = Boolean(value);
  else if ($(`#field-${name}`).value !== value) $(`#field-${name}`).value = value;
  const error = $(`#field-${name}-error`);
  const text = isLost ? "That file is no longer here. Choose it again." : message;
  if (error.textContent !== text) error.textContent = text;
  error.classList.toggle("needed", !refusal && !isLost);
  $(`#field-${name}`).ariaInvalid = text && refusal ? "true" : null;
  if (text) field.closest("#more")?.setAttribute("open", "");
}

function showDoubts() {
  const button = (id, label, onclick, className = "quiet") => make("button", { type: "button", id, className, onclick }, label);
  const answer = (option, value) => () => {
    const isAdded = !fields[option] || words(fields[option].dataset.several).includes(verb());
    const entry = option === "column" && !/^\w+:/.test(value) ? `source:${value}` : value;
    set({ [option]: isAdded ? [...lines(draft.values[option]), entry].join("\n") : entry });
    $("#doubts h2").focus();
  };
  const keep = (text) => () => {
    set({ settled: [...lines(draft.values.settled), text].join("\n") });
    $("#doubts h2").focus();
  };
  const item = (doubt, n) => {
    const answers = isSettled(doubt) ? [] : [
      ...doubt.answers.map(([option, value, label], k) => button(`answer-${n}-${k}`, label, answer(option, value))),
      button(`answer-${n}`, "It is right as it is", keep(doubt.text)),
    ];
    const links = doubt.fields.filter(([name]) => applies(name)).map(([name, label]) => button(`go-${n}-${name}`, `Go to “${label}”`, () => goTo(name), "link"));
    return make("li", { className: isSettled(doubt) ? "" : "question" }, make("p", {}, doubt.text), make("div", { className: "actions" }, ...answers, ...links));
  };
  $("#doubts").hidden = !checked.doubts.length;
  redraw($("#doubts ul"), [checked.doubts, draft.values.settled], () => checked.doubts.map(item));
}

function showRun() {
  const isRunning = status.state === "running";
  const open = questions().length;
  const waiting = open ? `${open === 1 ? "One question waits" : `${open} questions wait`} for your answer.` : "";
  $("#working").hidden = !(busy || isRunning);
  $("#stage").textContent = busy || said || (isRunning ? `${status.stage}…` : waiting);
  busy || status.share == null ? $("progress").removeAttribute("value") : ($("progress").value = status.share);
  $("#result").hidden = !run || !status.state;
  if ($("#result").hidden) return;
  const isOwn = draft.values.source === run.values.source;
  const isDone = status.state === "done";
  const sorted = (values) => JSON.stringify(Object.entries({ ...values, settled: "" }).sort());
  $("#result h2").textContent = `${isDone ? "The report" : "The run"} on ${run.files.source}`;
  $("#stale").hidden = isOwn && (checked === UNCHECKED || sorted(request()) === sorted({ ...run.values, verb: run.verb }));
  $("#stale span").textContent = isOwn ? "You have changed the settings since." : "It is of another file than the one above.";
  $("#outcome").hidden = isDone;
  $("#outcome").textContent = status.message ?? (isRunning ? "It is under way. You may close this page: it is kept under “Your runs”." : "It was cancelled.");
  $("#downloads").hidden = !isDone;
  $("#workbook").href = `/runs/${run.key}/results.xlsx`;
  $("#all").href = `/runs/${run.key}/all.zip`;
  $("#save").href = $("#open").href = `/runs/${run.key}/report.html`;
  $("#command").textContent = run.command;
  // A new frame, because changing a frame's address would add a step to Back.
  if (isDone && $("iframe").src !== $("#open").href) $("iframe").replaceWith(Object.assign($("iframe").cloneNode(), { src: $("#open").href }));
  $("iframe").hidden = !(isDone && isOwn);
}

function goTo(name) {
  fields[name].hidden = false;
  fields[name].closest("#more")?.setAttribute("open", "");
  $(`#field-${name}`).focus();
  fields[name].scrollIntoView({ block: "nearest" });
}

function refuse(error) {
  if (error.cancelled) return;
  refusal = error;
  show();
  goTo($(".error:not(:empty)", form).closest(".field").dataset.name);
}

// Files, and the check of them.

async function check(delay = 0, signal = aborter.signal) {
  const own = ++checks;
  await pause(delay);
  if (own !== checks) return;
  const asked = JSON.stringify(request());
  const found = draft.values.source ? await ask("POST", `${job}/checks`, request(), signal) : UNCHECKED;
  if (own !== checks) return;
  checked = found;
  show();
  if (asked !== JSON.stringify(request())) await check(0, signal); // some field has become idle
}

// One after another, each under its `stage`. Cancel ends them all.
function queue(stage, work) {
  const { signal } = aborter;
  tasks = tasks.then(async () => {
    if (signal.aborted) return;
    [busy, said, refusal] = [stage, "", null];
    show();
    await work(signal).catch(refuse);
    busy = "";
    show();
  });
}

async function send(files, signal) {
  let sent = { key: "" };
  try {
    for (const file of files) sent = await ask("POST", `/api/files?${new URLSearchParams({ name: file.name, beside: sent.key })}`, file, signal);
  } catch (error) {
    if (sent.key) ask("DELETE", `/api/files/${sent.key}`).catch(() => {});
    throw error;
  }
  return sent;
}

// Settings belong to their source. What was entered before any goes with the first of the user's own.
function changeSource(name, isExample) {
  const earlier = draft.values.source ? draft.files.source : "";
  if (name === earlier || (!earlier && !isExample && !draft.others[name])) return;
  const { values, files, others } = draft;
  others[earlier] = { values, files };
  const own = others[name] ?? (isExample ? null : others[""]);
  if (own) delete others[others[name] ? name : ""];
  Object.assign(draft, settingsOf(own));
  draft.values.verb = values.verb;
  const hadAny = Object.entries(values).some(([key, value]) => value && !["verb", "source"].includes(key));
  const kept = hadAny ? `The settings of ${earlier || "your own"} are put aside${earlier ? " with that file" : ", for your next file"}. ` : "";
  $("#notice").textContent = kept + (own?.files.source ? `Those that you used with ${name} are back.` : "");
  $("#notice").hidden = !$("#notice").textContent;
}

function setFile(name, sent, isExample = false) {
  if (name === "source") {
    changeSource(sent.name, isExample);
    checked = UNCHECKED;
  } else if (sent.name !== draft.files[name]) {
    for (const option of ["column", "sheet"]) draft.values[option] = lines(draft.values[option]).filter((entry) => !isOf(name, entry)).join("\n");
    if (name === "cores") draft.values.core_units = draft.values.core_years = "";
    delete checked.files[name];
  }
  [draft.values[name], draft.files[name]] = [sent.key, sent.name];
}

function choose(name, files) {
  queue("Reading the file…", async (signal) => {
    const before = [structuredClone(draft), checked];
    const sent = await send(files, signal).catch((error) => Promise.reject({ ...error, file: name }));
    setFile(name, { name: "", ...sent });
    show();
    await check(0, signal).catch((error) => {
      if (error.cancelled) [draft, checked] = before;
      if (error.cancelled && sent.key) ask("DELETE", `/api/files/${sent.key}`).catch(() => {});
      throw error;
    });
  });
}

function useTyped() {
  if (!draft.typed?.trim() || draft.typed === draft.sent) return;
  draft.sent = draft.typed;
  choose("source", [new File([draft.typed], TYPED)]);
}

// The run.

async function follow(own, isNew) {
  for (; run === own; await pause(400)) {
    let found;
    try {
      found = await ask("GET", `/api/runs/${own.key}`);
    } catch (error) {
      if (run !== own) return;
      if (error.status === 404) return leaveRun("That run has been deleted.");
      status = { ...status, state: status.state ?? "running", stage: "No answer from silvacast. Trying again" };
      showRun();
      await pause(1000);
      continue;
    }
    if (run !== own) return;
    const wasRunning = status.state === "running";
    status = found;
    showRun();
    if (status.state === "running") continue;
    const isTyping = document.activeElement.matches("input, textarea, select");
    if (!$("#stale").hidden) return;
    if (status.state === "failed") return refuse(status);
    if ((isNew || wasRunning) && isTyping) return;
    $("#result h2").focus();
    return $("#result").scrollIntoView();
  }
}

function leaveRun(reason) {
  [run, status, said] = [null, {}, reason];
  history.replaceState(null, "", `/jobs/${form.dataset.job}`);
  show();
  check().catch(refuse);
}

form.onsubmit = (event) => {
  event.preventDefault();
  useTyped();
  queue("Checking…", async (signal) => {
    if (status.state === "running" && $("#stale").hidden) return;
    await check(0, signal);
    if (checked.problem) throw checked.problem;
    if (questions().length) {
      said = "First answer the questions above.";
      return $("#doubts .question button").focus();
    }
    const started = await ask("POST", `${job}/runs`, request());
    // The page that is left keeps its own run's settings.
    if (run) sessionStorage.removeItem(location.pathname);
    [run, status] = [started, { state: "running", stage: "Starting" }];
    history.pushState(null, "", `/runs/${run.key}`);
    $("#notice").hidden = true;
    $("button[type=submit]").focus();
    if (signal.aborted) await ask("POST", `/api/runs/${run.key}/cancel`, {});
    follow(run, true);
  });
};

$("#cancel").onclick = async () => {
  if (busy) {
    aborter.abort();
    aborter = new AbortController();
  } else status = await ask("POST", `/api/runs/${run.key}/cancel`, {}).catch(() => status);
  if (busy || status.state === "cancelled") said = "Cancelled.";
  show();
  $("button[type=submit]").focus();
};

$("#delete").onclick = async () => {
  if (!(await deleteRun(run.key).catch(refuse))) return;
  sessionStorage.removeItem(location.pathname);
  location.replace("/#runs");
};

$("#restore").onclick = () => {
  changeSource(run.files.source, true);
  Object.assign(draft, settingsOf(run));
  $("#notice").hidden = true;
  set({});
  $("#result h2").focus();
};

$("#clear").onclick = () => {
  const address = `/jobs/${form.dataset.job}`;
  [location.pathname, address].forEach((key) => sessionStorage.removeItem(key));
  location.assign(`${address}?verb=${verb()}`);
};

$("#example").onclick = () =>
  queue("Reading the example…", async (signal) => {
    for (const [name, value] of Object.entries(await ask("GET", `${job}/example`, null, signal))) {
      if (value.text) setFile(name, await send([new File([value.text], value.name)], signal), true);
      else draft.values[name] = value;
    }
    await check(0, signal);
  });

for (const [name, field] of Object.entries(fields)) {
  const input = $(`#field-${name}`);
  if (field.dataset.kind === "file") {
    input.onchange = () => {
      if (input.files.length) choose(name, [...input.files]);
      input.value = "";
    };
    $(".remove", field).onclick = () => (choose(name, []), input.focus());
  } else if (input) input.oninput = () => set({ [name]: input.type === "checkbox" ? (input.checked ? "on" : "") : input.value });
}
for (const radio of form.elements.verb) radio.onchange = () => set({ verb: radio.value });
if ($("#typed")) {
  $("#typed").value = draft.typed ?? "";
  $("#typing").open = Boolean(draft.typed);
  $("#typed").oninput = ({ target }) => ((draft.typed = target.value), show());
  $("#typed").onchange = useTyped;
}
addEventListener("popstate", () => location.pathname === (run ? `/runs/${run.key}` : `/jobs/${form.dataset.job}`) || location.reload());

const wanted = new URLSearchParams(location.search).get("verb");
if ([...form.elements.verb].some((radio) => radio.value === wanted)) draft.values.verb = wanted;
history.replaceState(null, "", location.pathname);
show();
useTyped();
if (draft.values.source) queue("Reading the files…", (signal) => check(0, signal));
if (run) tasks.then(() => follow(run, false));

// A frame prints only what shows in it, so the report is copied into the page for printing.
addEventListener("beforeprint", () => {
  const report = $("#result").hidden || $("iframe").hidden ? null : $("iframe").contentDocument;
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
