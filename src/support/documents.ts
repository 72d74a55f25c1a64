// JSON and configuration text that has been through an editor, a shell or an environment variable.
import { decodeText } from "./text.js";

/** As `decodeText`, and it also undoes what makes a document fit on one line: base64, or `\n` for its line breaks. */
export function decodeDocument(bytes: Uint8Array): string {
  const saved = decodeText(bytes);
  const text = fromBase64(saved) ?? saved;
  return text.trim().includes("\n") ? text : restoreBreaks(text);
}

function fromBase64(text: string): string | undefined {
  if (/[^A-Za-z0-9+/=\s]/.test(text) || /=\s*[^=\s]/.test(text)) return undefined;
  const decoded = decodeText(Buffer.from(text, "base64"));
  return decoded === "" || /[^\P{Cc}\t\n]|\uFFFD/u.test(decoded) ? undefined : decoded;
}

/** Within double quotes `\n` is an escape of JSON's or YAML's own, and stays. */
function restoreBreaks(text: string): string {
  let quoted = false;
  return text.replace(/\\r\\n|\\.|"/g, (token) => {
    if (token === '"') quoted = !quoted;
    return !quoted && token.endsWith("\\n") ? "\n" : token;
  });
}

/** The JSON object in `text`, which may have other lines around it, or else `undefined`. */
export function parseLooseJson(text: string): unknown {
  const whole = parse(text);
  const start = whole === undefined ? text.search(/^[ \t]{0,200}["']?\{/m) : -1;
  return start < 0 ? whole : parse(text.slice(text.indexOf("{", start), text.lastIndexOf("}") + 1));
}

/** The parser's own message is dropped, since it can quote a key. */
function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
