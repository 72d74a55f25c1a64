import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { mapLimit } from "../../../src/support/concurrency.js";
import { readSecret, readVariable } from "../../../src/support/credentials.js";
import { formatDuration, parseDuration } from "../../../src/support/duration.js";
import { decodeText, printable, quote } from "../../../src/support/text.js";
import { Backoff } from "../../../src/support/wait.js";

test.each([
  ["90d", 7_776_000_000],
  ["1h30m", 5_400_000],
  ["30s", 30_000],
])("the duration %s reads and prints back", (text, ms) => {
  expect(parseDuration(text)).toBe(ms);
  expect(formatDuration(ms)).toBe(text);
});

test.each(["90", "1.5d", "-1d", "90 days", "", "9999y"])("the duration %j is refused", (text) => {
  expect(() => parseDuration(text)).toThrow(/^INVALID_INPUT/);
});

test.each([
  ["UTF-8 with a mark", Buffer.from("\ufeffa\r\nb")],
  ["UTF-16LE with a mark", Buffer.from("\ufeffa\r\nb", "utf16le")],
  ["UTF-16LE without one", Buffer.from("a\nb", "utf16le")],
  ["UTF-16BE", Buffer.from("\ufeffa\rb", "utf16le").swap16()],
])("%s decodes to the same text", (_, bytes) => {
  expect(decodeText(bytes)).toBe("a\nb");
});

test("messages never echo a private key or a control character", () => {
  const pem = "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----";
  for (const key of [pem, btoa(pem), JSON.stringify({ kty: "EC", d: "AAAA" })]) {
    expect(quote(key)).toBe("(a private key, not shown)");
  }
  expect(printable("a\u001b[2J\u202eb")).toBe("a [2J b");
});

test("credentials come from literals, variables and files", async () => {
  const projectDir = mkdtempSync(join(tmpdir(), "certwright-"));
  writeFileSync(join(projectDir, "token"), "\ufefffrom-file\r\n");
  const surroundings = { projectDir, env: { A: "from-env", B_FILE: "token" } };
  expect(await readSecret("literal", surroundings)).toBe("literal");
  expect(await readSecret("env:A", surroundings)).toBe("from-env");
  expect(await readVariable(["UNSET", "B"], surroundings)).toBe("from-file");
  await expect(readSecret("env:UNSET", surroundings)).rejects.toThrow(/CREDENTIAL_MISSING.*"UNSET"/);
});

test("a back-off gives up at once when the next turn would be after its deadline", async () => {
  const backoff = new Backoff({ deadline: Date.now() + 60_000, firstMs: 1 });
  expect(await backoff.wait()).toBe(true);
  expect(await backoff.wait(3_600_000)).toBe(false);
});

test("mapLimit keeps the order and the limit", async () => {
  let running = 0;
  let peak = 0;
  const doubled = await mapLimit([1, 2, 3, 4, 5], 2, async (n) => {
    peak = Math.max(peak, ++running);
    await new Promise(setImmediate);
    running--;
    return n * 2;
  });
  expect({ doubled, peak }).toEqual({ doubled: [2, 4, 6, 8, 10], peak: 2 });
});
