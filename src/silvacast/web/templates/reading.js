// The controls that depend on a file: how it was read, and the lists of what can be chosen.
import { $, lines, make, redraw, select } from "./shared.js";

const MOST_TICKS = 300;
const FEW_TICKS = 12;

// A file's own entries in the options `column` and `sheet` start with its field's name. Those
// without any are the source's.
export function isOf(name, entry) {
  const owner = /^([a-z_]+):/.exec(entry)?.[1];
  return name === (owner && document.getElementById(`field-${owner}`) ? owner : "source");
}

// `values` are the form's, and `set` changes some.
export function drawReading(field, about, values, set) {
  const name = field.dataset.name;
  const panel = $(".reading", field);
  panel.hidden = !about;
  if (!about) return;
  const own = (option) => lines(values()[option]).filter((entry) => isOf(name, entry));
  const put = (option, entries) => [...lines(values()[option]).filter((entry) => !isOf(name, entry)), ...entries].join("\n");
  const plain = (entry) => entry.replace(`${name}:`, "");

  function sheets() {
    const choices = about.sheets.map((sheet) => [sheet, sheet]);
    const chosen = own("sheet").map(plain)[0] ?? about.sheet ?? "";
    const onchange = ({ target }) => set({ sheet: put("sheet", [`${name}:${target.value}`]), column: put("column", []) });
    return make("label", { className: "sheet" }, "Sheet ", select({ id: `sheet-${name}`, onchange }, choices, chosen));
  }

  function column({ header, role, words, unit, cells }, place) {
    const choices = [["ignore", "not used"], ...about.roles];
    const isRole = choices.some(([each]) => each === role);
    const onchange = ({ target }) => {
      const others = own("column").filter((entry) => {
        const [, given, of] = /^([^=]*)=(.*)$/.exec(plain(entry)) ?? [];
        return of !== header && (given !== target.value || given === "ignore");
      });
      set({ column: put("column", [...others, ...(target.value ? [`${name}:${target.value}=${header}`] : [])]) });
    };
    const id = `role-${name}-${place}`;
    return make(
      "div",
      { className: role === "ignore" ? "unused" : "" },
      make("label", { htmlFor: id }, header),
      select({ id, onchange }, isRole ? choices : [["", words], ...choices], isRole ? role : ""),
      make("small", {}, (unit && `${unit}: `) + cells.join(", ")),
    );
  }

  function species([label, taken], place) {
    const others = () => lines(values().species_code).filter((entry) => !entry.startsWith(`${label}=`));
    const onchange = ({ target }) => set({ species_code: [...others(), ...(target.value.trim() ? [`${label}=${target.value}`] : [])].join("\n") });
    const value = lines(values().species_code).find((entry) => entry.startsWith(`${label}=`))?.slice(label.length + 1) ?? "";
    const id = `species-${place}`;
    const said = make("small", {}, taken.replace(/ \(FIA \d+\)$/, ""));
    const input = field.closest("form").dataset.job === "growth" ? [] : [make("input", { type: "text", id, value, onchange, placeholder: "Or its name" })];
    return make("div", {}, make("label", { htmlFor: id }, label), said, ...input);
  }

  redraw(panel, [about, own("sheet"), own("column"), values().species_code], () => {
    const parts = [make("p", { className: "found" }, about.found || "It is read once the files above are in order.")];
    if (about.sheets?.length > 1) parts.push(sheets());
    if (about.columns) parts.push(make("div", { className: "columns" }, ...about.columns.map(column)));
    if (own("column").length) {
      const onclick = () => set({ column: put("column", []) });
      parts.push(make("button", { type: "button", className: "link", onclick }, "Undo my changes to the columns"));
    }
    if (name === "source" && about.species.length) {
      const unknown = about.species.filter(([, taken]) => !taken.includes("(FIA")).length;
      const title = `Species codes: ${about.species.length}` + (unknown ? `, of which ${unknown} not recognised` : ", as they were understood");
      parts.push(make("details", {}, make("summary", {}, title), make("div", { className: "columns" }, ...about.species.map(species))));
    }
    return parts;
  });
}

// One choice is a drop-down list. Several are tick boxes, folded under a summary.
export function drawChoices(field, offered, isSeveral, value, set) {
  const id = `field-${field.dataset.name}`;
  const chosen = lines(value());
  const known = new Set(offered.map(([own]) => own));
  const choices = [...offered, ...chosen.filter((own) => !known.has(own)).map((own) => [own, own])];
  const box = $(".choices", field);
  redraw(box, [choices, isSeveral], () => (isSeveral ? [ticks(id, choices, value, set)] : [
    select({ id, onchange: ({ target }) => set(target.value) }, [["", "(not set)"], ...choices], ""),
  ]));
  $(`#${id}`).setAttribute("aria-describedby", `${id}-hint ${id}-error`);
  if (!isSeveral) return void ($("select", box).value = chosen[0] ?? "");
  for (const tick of box.querySelectorAll("[type=checkbox]")) tick.checked = chosen.includes(tick.value);
  const words = choices.filter(([own]) => chosen.includes(own)).map(([, said]) => said);
  $("summary", box).textContent = words.length > 3 ? `${words.length} chosen` : words.join("; ") || "(not set)";
}

function ticks(id, choices, value, set) {
  const list = make("div", { className: "ticks" });
  function fill(search = "") {
    const found = choices.filter(([, words]) => words.toLowerCase().includes(search.toLowerCase()));
    const rows = found.slice(0, MOST_TICKS).map(([own, words]) => {
      const onchange = ({ target }) => set([...lines(value()).filter((each) => each !== own), ...(target.checked ? [own] : [])].join("\n"));
      return make("label", {}, make("input", { type: "checkbox", value: own, checked: lines(value()).includes(own), onchange }), ` ${words}`);
    });
    const more = found.length > MOST_TICKS ? [make("small", {}, `${found.length - MOST_TICKS} more: search for them.`)] : [];
    list.replaceChildren(...rows, ...more);
  }
  fill();
  const search = make("input", { type: "search", placeholder: "Search", ariaLabel: "Search the list" });
  search.oninput = () => fill(search.value);
  search.onkeydown = (event) => event.key === "Enter" && event.preventDefault();
  const summary = make("summary", { id });
  summary.setAttribute("aria-labelledby", `${id}-label ${id}`);
  return make("details", {}, summary, ...(choices.length > FEW_TICKS ? [search] : []), list);
}
