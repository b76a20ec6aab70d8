// Keeps the list of runs up to date, and deletes them.
import { $, ask, deleteRun, pause } from "./shared.js";

async function follow(row) {
  while (row.isConnected && row.dataset.state === "running") {
    await pause(1500);
    const status = await ask("GET", `/api/runs/${row.dataset.run}`).catch(() => null);
    if (!status) continue;
    row.dataset.state = status.state;
    $(".state", row).textContent = status.words;
    $("small", row).textContent = status.finding ?? status.message ?? "";
  }
}

for (const row of document.querySelectorAll("[data-run]")) {
  follow(row);
  $("button", row).onclick = async () => {
    if (!(await deleteRun(row.dataset.run).catch((error) => alert(error.message)))) return;
    row.remove();
    $("#runs").focus();
  };
}
