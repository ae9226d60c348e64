// The page works without this. It keeps an open page from showing an old answer as the present one.
"use strict";

const EVERY_MS = 15000;

for (const picker of document.querySelectorAll("#position select")) {
  picker.addEventListener("change", () => {
    const query = new URLSearchParams(location.search); // which also holds what the charts show
    query.set("position", picker.value);
    location.assign(`?${query}#position`);
  });
}

// What the reader has unfolded stays so through a reload or a change of position.
for (const fold of document.querySelectorAll("details.fold")) {
  fold.open = location.hash === `#${fold.id}` || sessionStorage.getItem(fold.id) === "true";
  fold.addEventListener("toggle", () => sessionStorage.setItem(fold.id, fold.open));
}

async function check() {
  if (document.hidden) return;
  const shown = document.body.dataset;
  try {
    const reply = await fetch("api/pulse", { signal: AbortSignal.timeout(EVERY_MS) });
    if (reply.status === 401) return location.reload(); // the sign-in has run out
    if (!reply.ok) throw new Error(reply.statusText);
    const now = await reply.json();
    document.body.classList.remove("lost");
    if (document.activeElement.matches("form.act input[name=text]") && document.activeElement.value) return;
    // New results alone do not interrupt someone who is reading further down.
    if (now.answer !== shown.answer || (now.newest !== shown.newest && window.scrollY < 300)) location.reload();
  } catch {
    document.body.classList.add("lost");
  }
}

setInterval(check, EVERY_MS);
document.addEventListener("visibilitychange", check);
