import { createReadStream } from "node:fs";
import { resolve } from "node:path";
import { invalidInput, messageOf, systemCodeOf } from "../errors/index.js";
import type { Context } from "../support/context.js";
import { quote } from "../support/text.js";
import { LIMITS } from "../x509/limits.js";

/** A file named on the command line, or standard input for `-`. Reading stops past the most that any parser takes. */
export async function readArgumentFile(path: string, { projectDir }: Context): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(resolve(projectDir, path))) {
      chunks.push(chunk as Buffer);
      if ((size += (chunk as Buffer).length) > LIMITS.crlBytes) break;
    }
  } catch (error) {
    throw invalidInput(`cannot read ${quote(path)} (${systemCodeOf(error) ?? messageOf(error)})`, "Check the path.");
  }
  return Buffer.concat(chunks);
}
