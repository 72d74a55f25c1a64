/** RFC 1035 §3.3: a TXT value is a series of strings of up to 255 bytes, which readers join. */
export function splitTxt(value: string): string[] {
  return value.match(/.{1,255}/gs) ?? [""];
}

/** The zone-file form (RFC 1035 §5.1), which most APIs want. */
export function quoteTxt(value: string): string {
  return splitTxt(value)
    .map((piece) => `"${piece.replace(/["\\]/g, "\\$&")}"`)
    .join(" ");
}

/** Reads the zone-file form, and takes anything else as a bare value: services hold both. */
export function unquoteTxt(text: string): string {
  if (!text.startsWith('"')) return text;
  return [...text.matchAll(/"((?:[^"\\]|\\.)*)"/gs)]
    .map(([, piece = ""]) =>
      piece.replace(/\\(\d{3}|.)/gs, (_escape, what: string) =>
        what.length === 3 ? String.fromCharCode(Number(what)) : what,
      ),
    )
    .join("");
}
