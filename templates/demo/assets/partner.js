// Ticks a person's usual contact types, and previews the call. The form works without this.

const form = /** @type {HTMLFormElement} */ (document.querySelector("form"));
const preview = /** @type {HTMLElement} */ (document.getElementById("preview"));
const chosenPerson = () => /** @type {HTMLInputElement} */ (form.querySelector("[name=person]:checked"));

function tickUsualContactTypes() {
  const usual = chosenPerson().dataset.types?.split(" ") ?? [];
  for (const box of form.querySelectorAll("input")) {
    if (box.name === "contactType") box.checked = usual.includes(box.value);
  }
}

/** @param {object} value */
const pretty = (value) => JSON.stringify(value, null, 2).replace(/\[[^\]]*\]/, (list) => list.replace(/\s+/g, "").replaceAll(",", ", "));

function showCall() {
  const fields = new FormData(form);
  const { value: id, dataset: { email, first, last } } = chosenPerson();
  const types = fields.getAll("contactType").map(Number);
  const returnTo = fields.get("returnTo");
  const lines =
    fields.get("entrance") === "key"
      ? [
          "POST /api/v1/partner-auth-login",
          "Authorization: Bearer pak_…\n",
          pretty({ userId: id, provider: "karmak", userData: { email, firstName: first, lastName: last, contactTypeIds: types }, returnTo }),
        ]
      : [
          "POST /oauth2/token",
          "Authorization: Basic …\n",
          "grant_type=…:token-exchange",
          `return_to=${returnTo}`,
          "subject_token_type=…:id_token",
          "subject_token=a signed JWT of",
          pretty({ aud: preview.dataset.gateway, sub: id, email, given_name: first, family_name: last, contact_type_ids: types }),
        ];
  preview.textContent = lines.join("\n");
  preview.parentElement?.removeAttribute("hidden");
}

form.addEventListener("change", (event) => {
  if (event.target === chosenPerson()) tickUsualContactTypes();
  showCall();
});
addEventListener("pageshow", showCall);
