// What happens to text on its way into a file: an edit, then a wrapping, then an encoding.
export const EDITS: Record<string, (text: string) => string> = {
  "as it is": (text) => text,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "no final newline": (text) => text.trimEnd(),
  // YAML's document markers stop being such when they are indented.
  indented: (text) => text.replace(/^(?!---$)/gm, "    "),
  "text around": (text) => `# Saved on 1 May\n\n${text}\n# End\n`,
};
export const WRAPPINGS: Record<string, (text: string) => string> = {
  none: (text) => text,
  "literal \\n": (text) => text.replaceAll("\r", "\\r").replaceAll("\n", "\\n"),
  base64: (text) => Buffer.from(text).toString("base64"),
  "base64 in lines": (text) => Buffer.from(text).toString("base64").replace(/.{76}/g, "$&\n"),
};
export const ENCODINGS: Record<string, (text: string) => Buffer> = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark": (text) => Buffer.from(`\uFEFF${text}`),
  "UTF-16LE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16BE": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
};

export function everySaving(text: string): Buffer[] {
  const edited = Object.values(EDITS).map((edit) => edit(text));
  const wrapped = edited.flatMap((each) => Object.values(WRAPPINGS).map((wrap) => wrap(each)));
  return wrapped.flatMap((each) => Object.values(ENCODINGS).map((encode) => encode(each)));
}
