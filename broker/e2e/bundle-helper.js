// Joins templates/helper into templates/partnerauth.js, the one module that the gateway serves. Comments and types are
// kept, since frontends copy that file. `make lint` checks the result, and so finds a name that two sources declare.
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const PUBLIC = ["AuthError", "createAuth"];
const IMPORT = /^import \{.*\} from "\.\/(.*)";\n/gm;

export function bundleHelper() {
  const parts = new Map();
  /** @param {string} name */
  function add(name) {
    if (parts.has(name)) return;
    const source = readFileSync(new URL(`../../templates/helper/${name}`, import.meta.url), "utf8");
    for (const [, imported] of source.matchAll(IMPORT)) add(imported);
    const joined = source
      .replace(IMPORT, "")
      .replace(/^(\/\*\* @import .*|export \{.*\};)\n/gm, "")
      .replace(/^export ((?:async function|function|class|const) (\w+))/gm, (whole, declaration, exported) => (PUBLIC.includes(exported) ? whole : declaration));
    parts.set(name, `// ---- ${name} ----\n\n${joined.replace(/\n{3,}/g, "\n\n").trim()}\n`);
  }
  add("index.js");
  return ["// Code generated from templates/helper by `npm run bundle` in broker/e2e. DO NOT EDIT.\n", ...parts.values()].join("\n");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(new URL("../../templates/partnerauth.js", import.meta.url), bundleHelper());
