"use strict";

const parsed = (html) => new DOMParser().parseFromString(html, "text/html");

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm ?? event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

document.addEventListener("click", (event) => {
  const { dataset, form, checked } = event.target;
  if (!dataset) return;
  if ("print" in dataset) print();
  if ("back" in dataset && history.length > 1) {
    event.preventDefault();
    history.back();
  }
  if ("tickAll" in dataset) for (const box of form.querySelectorAll("[name=order]")) box.checked = checked;
  if ("sheet" in dataset) {
    const ticked = new FormData(form).getAll("order").map((id) => ["order", id]);
    location.href = "/gang-sheet" + (ticked.length ? `?${new URLSearchParams(ticked)}` : location.search);
  }
});

for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.querySelector("script").textContent);
  Plotly.newPlot(chart, data, layout, { responsive: true, displayModeBar: false });
}

// A demonstration's link carries its token after the #, which is never sent to a server.
const signIn = document.querySelector("[data-token-in-link]");
if (signIn && location.hash) {
  signIn.elements.token.value = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
  signIn.submit();
}

// Progress is redrawn in place, unless the keyboard is there. The page is loaded again once its runs are over.
async function follow(part) {
  await new Promise((done) => setTimeout(done, 1500));
  const html = await fetch(location.href).then((answer) => answer.text(), () => null);
  const fresh = html && parsed(html).getElementById(part.id);
  if (fresh && !("refresh" in fresh.dataset)) return location.reload();
  if (fresh && !part.contains(document.activeElement)) part.replaceChildren(...fresh.childNodes);
  follow(part);
}
document.querySelectorAll("[data-refresh]").forEach(follow);

function uploads(form, result) {
  const picker = form.querySelector("[type=file]");
  let previewed, turn = 0;

  function say(text, look) {
    result.replaceChildren(Object.assign(document.createElement("p"), { textContent: text, className: look }));
  }

  function options(name) {
    const query = new URLSearchParams({ name });
    for (const [key, text] of new FormData(form))
      for (const line of (key === "mapping" ? [text.replace(/^\s*#.*\n/gm, "")] : text.split("\n")).map((part) => part.trim()).filter(Boolean))
        query.append(key, key === "time" ? `${line}T00:00:00Z` : line);
    return query;
  }

  async function send(query, body) {
    const mine = ++turn;
    say("Reading the file...", "empty");
    try {
      const answer = await fetch(`/upload?${query}`, { method: "POST", body, headers: { "X-Proof": form.dataset.proof } });
      if (answer.redirected) return location.reload();
      const page = parsed(await answer.text());
      if (mine !== turn) return;
      if (answer.ok) result.replaceChildren(...page.querySelector("main").childNodes);
      else say(page.querySelector(".error").textContent, "error");
      form.querySelector("details").open ||= !answer.ok;
    } catch {
      say("The service did not answer. Try again: sending a file twice does no harm.", "error");
    }
    result.focus();
  }

  // What is confirmed is the very bytes and options that were previewed.
  async function preview() {
    const [file] = picker.files;
    if (!file) return;
    if (file.size > form.dataset.mostBytes) return say(`${file.name} is over ${form.dataset.mostBytes / 2 ** 20} MB; split it up.`, "error");
    const body = await file.arrayBuffer().catch(() => null);
    if (!body) return say(`${file.name} has changed or moved; choose it again.`, "error");
    previewed = { query: options(file.name), body };
    send(previewed.query, body);
  }

  picker.addEventListener("click", () => (picker.value = ""));
  picker.addEventListener("change", preview);
  form.addEventListener("submit", (event) => (event.preventDefault(), preview()));
  document.addEventListener("dragover", (event) => event.preventDefault());
  document.addEventListener("drop", (event) => {
    event.preventDefault();
    if (event.dataTransfer.files.length > 1) return say("Drop one file at a time.", "error");
    picker.files = event.dataTransfer.files;
    preview();
  });
  result.addEventListener("click", ({ target }) => {
    if (!target.dataset.enter) return;
    previewed.query.set("time", target.dataset.enter);
    previewed.query.set("confirm", "true");
    if ("accept" in target.dataset) previewed.query.set("accept_conflicts", "true");
    send(previewed.query, previewed.body);
  });
}
if (document.getElementById("upload")) uploads(document.getElementById("upload"), document.getElementById("result"));
