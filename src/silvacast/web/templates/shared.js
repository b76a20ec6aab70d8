// What every script of the page needs. Text goes into the page only as text.
export const $ = (selector, within = document) => within.querySelector(selector);
export const pause = (milliseconds) => new Promise((wake) => setTimeout(wake, milliseconds));

// Several choices are the lines of one text.
export const lines = (text) => (text ? text.split("\n") : []);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// `choices` are pairs of a value and its words.
export function select(properties, choices, value) {
  const options = choices.map(([own, words]) => make("option", { value: own }, words));
  return Object.assign(make("select", properties, ...options), { value });
}

// Replaces what an element holds, if its `facts` have changed, and keeps the keyboard's place.
export function redraw(element, facts, children) {
  const text = JSON.stringify(facts);
  if (element.drawn === text) return;
  element.drawn = text;
  const focused = element.contains(document.activeElement) && document.activeElement.id;
  const open = [...element.querySelectorAll("details")].map((each) => each.open);
  element.replaceChildren(...children());
  element.querySelectorAll("details").forEach((each, place) => (each.open ||= open[place]));
  if (focused) document.getElementById(focused)?.focus();
}

export async function ask(method, address, body, signal) {
  const isJson = body && !(body instanceof Blob);
  const headers = isJson ? { "Content-Type": "application/json" } : {};
  let answer;
  try {
    answer = await fetch(address, { method, headers, signal, body: isJson ? JSON.stringify(body) : body });
  } catch {
    throw signal?.aborted ? { cancelled: true } : { message: "silvacast does not answer. If it has stopped, start it again: nothing is lost." };
  }
  const found = (await answer.json().catch(() => null)) ?? {};
  if (signal?.aborted) throw { cancelled: true };
  if (!answer.ok) throw { message: "Something went wrong. The terminal may say why.", status: answer.status, ...found };
  return found;
}

export async function deleteRun(key) {
  if (!confirm("Delete this run, with its report and its copies of your files?")) return false;
  await ask("DELETE", `/api/runs/${key}?files=true`).catch((error) => error.status === 404 || Promise.reject(error));
  return true;
}
