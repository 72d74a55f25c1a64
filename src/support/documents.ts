// JSON and configuration text that has been through an editor, a shell or an environment variable.
import { decodeText } from "./text.js";

/** As `decodeText`, and it also undoes what makes a document fit on one line: base64, or `\n` for its line breaks. */
export function decodeDocument(bytes: Uint8Array): string {
  const saved = decodeText(bytes);
  const text = fromBase64(saved) ?? saved;
  // In JSON on one line, `\n` is an escape. `parseLooseJson` can tell the two apart.
  if (text.trim().includes("\n") || /^\s*[{"]/.test(text)) return text;
  return text.replace(/(\\r)?\\n/g, "\n");
}

function fromBase64(text: string): string | undefined {
  if (/[^A-Za-z0-9+/=\s]/.test(text) || /=\s*[^=\s]/.test(text)) return undefined;
  const decoded = decodeText(Buffer.from(text, "base64"));
  return decoded === "" || /[^\P{Cc}\t\n]|\uFFFD/u.test(decoded) ? undefined : decoded;
}

/** The JSON object in `text`, which may have other lines around it or `\n` for line breaks, or else `undefined`. */
export function parseLooseJson(text: string): unknown {
  const whole = parse(text);
  if (whole !== undefined) return whole;
  const start = text.search(/^[ \t]{0,200}["']?\{/m);
  const inner = text.slice(text.indexOf("{", start), text.lastIndexOf("}") + 1);
  return start < 0 ? undefined : (parse(inner) ?? parse(withoutEscapedBreaks(inner)));
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Drops `\n`, `\r` and `\t` between the tokens, and keeps them within strings. */
function withoutEscapedBreaks(text: string): string {
  let quoted = false;
  return text.replace(/\\.|"/g, (token) => {
    if (token === '"') quoted = !quoted;
    return !quoted && /\\[nrt]/.test(token) ? " " : token;
  });
}
