// Writes one JSON line for each test, for node_test.go. A test that did not run has failed.
import { inspect } from "node:util";

export default async function* report(events) {
  for await (const { type, data } of events) {
    if (type === "test:diagnostic" && data.message.startsWith("Error")) console.error(data.message);
    if (type !== "test:pass" && type !== "test:fail") continue;
    const { error } = data.details;
    const failure = error ? inspect(error.cause ?? error) : data.skip || data.todo ? "skipped" : "";
    yield JSON.stringify({ name: data.name, failure }) + "\n";
  }
}
