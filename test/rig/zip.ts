import { inflateRawSync } from "node:zlib";

const END_OF_DIRECTORY = Buffer.from("PK\x05\x06", "latin1");
const DEFLATED = 8;

/** The files in a small ZIP archive, by name (APPNOTE §4.3). A saved plan is one, and a leak check must see inside it. */
export function unzip(archive: Buffer): Record<string, Buffer> {
  const files: Record<string, Buffer> = {};
  const end = archive.lastIndexOf(END_OF_DIRECTORY);
  for (let entry = archive.readUInt32LE(end + 16); entry < end;) {
    const short = (offset: number) => archive.readUInt16LE(entry + offset);
    const header = archive.readUInt32LE(entry + 42);
    const start = header + 30 + archive.readUInt16LE(header + 26) + archive.readUInt16LE(header + 28);
    const content = archive.subarray(start, start + archive.readUInt32LE(entry + 20));
    files[archive.toString("utf8", entry + 46, entry + 46 + short(28))] =
      short(10) === DEFLATED ? inflateRawSync(content) : content;
    entry += 46 + short(28) + short(30) + short(32);
  }
  return files;
}
