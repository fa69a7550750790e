// Adds copy buttons where the browser allows them. Everything else works without scripts.
for (const button of document.querySelectorAll("button[data-copy]")) {
  const source = button.closest(".secret")?.querySelector("pre");
  if (!source || !navigator.clipboard) continue;
  button.removeAttribute("hidden");
  button.addEventListener("click", () =>
    navigator.clipboard.writeText(source.textContent ?? "").then(
      () => (button.textContent = "Copied"),
      () => getSelection()?.selectAllChildren(source),
    ),
  );
}

// Reloading the page that shows a new secret must not post its form again, and so make another.
if (document.querySelector(".secret")) history.replaceState(null, "", location.href);
