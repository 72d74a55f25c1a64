import { existsSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import { CertwrightError, invalidInput, isCertwrightError, messageOf } from "../../errors/index.js";
import type { Context } from "../../support/context.js";
import { printable, quote } from "../../support/text.js";
import { digestOf, expectationOf, fullChainOf, keyPemOf, pkcs12Of } from "../content.js";
import type { Certificates, Delivery, ExpectedDelivery, FilesDestination } from "../destination.js";
import { FileSet, type FileTarget } from "./file-set.js";
import { resolveOwnership } from "./ownership.js";
import { reload } from "./reload.js";

const PUBLIC_ROLES = ["fullChainPath", "certificatePath", "chainPath"] as const;
const KEY_ROLES = ["combinedPath", "keyPath", "pkcs12Path"] as const;
type Role = (typeof PUBLIC_ROLES | typeof KEY_ROLES)[number];

export async function deliverFiles(destination: FilesDestination, delivery: Delivery, context: Context): Promise<void> {
  const { mode = 0o600, pkcs12Password, reloadCommand } = destination;
  const render = (role: Role): string | Promise<Uint8Array> => {
    if (role === "pkcs12Path") return pkcs12Of(delivery, pkcs12Password, context);
    return publicText(role, delivery) ?? keyPemOf(delivery) + (role === "combinedPath" ? fullChainOf(delivery) : "");
  };
  // Whatever bad input can fail does so here, before a file is touched.
  const targets = targetsOf(destination, context);
  const ownership = await resolveOwnership(destination, context);
  const contents = await Promise.all(
    targets.map(async ({ role, isPublic }) => ({
      data: await render(role),
      mode: isPublic ? 0o644 : mode,
      ...ownership,
    })),
  );
  const digest = digestOf(expectationOf(delivery), formOf(destination));
  await explained("write", () => FileSet.create(targets).replace(contents, digest, context.report));
  if (reloadCommand !== undefined) await reload(reloadCommand, context);
}

export function areFilesDelivered(
  destination: FilesDestination,
  expected: ExpectedDelivery,
  context: Context,
): Promise<boolean> {
  const targets = targetsOf(destination, context);
  const texts = targets.map(({ role }) => publicText(role, expected));
  return explained(
    "check",
    () => FileSet.find(targets)?.holds(digestOf(expected, formOf(destination)), texts) ?? false,
  );
}

/** Public files come first, so that the link which all of them pass through is not in a folder meant for keys. */
function targetsOf(destination: FilesDestination, context: Context): (FileTarget & { role: Role })[] {
  const roles = [...PUBLIC_ROLES, ...KEY_ROLES];
  const targets = roles.flatMap((role) => {
    const path = destination[role];
    return path === undefined
      ? []
      : [
          {
            role,
            path: pathInProject(path, context),
            isPublic: PUBLIC_ROLES.some((other) => other === role),
            isChain: role === "chainPath",
          },
        ];
  });
  if (targets.length === 0) throw invalidInput("no file is named", `Set at least one of ${roles.join(", ")}.`);
  return targets;
}

/** Making up a project that is on another machine would leave a key where no server reads it, and call that delivered. */
export function pathInProject(path: string, { projectDir }: Context): string {
  if (isAbsolute(path) || existsSync(projectDir)) return resolve(projectDir, path);
  throw new CertwrightError(
    "DELIVERY_FAILED",
    `${quote(path)} starts at the project folder ${quote(projectDir)}, which is not on this machine`,
    { remedy: "Use an absolute path, or deploy from where the project is now." },
  );
}

function publicText(role: Role, certificates: Certificates): string | undefined {
  if (role === "fullChainPath") return fullChainOf(certificates);
  if (role === "certificatePath") return certificates.certificatePem;
  return role === "chainPath" ? certificates.chainPem : undefined;
}

function formOf(destination: FilesDestination): unknown {
  const paths = [...PUBLIC_ROLES, ...KEY_ROLES].map((role) => destination[role]);
  return [paths, destination.mode, destination.owner, destination.group];
}

export async function explained<T>(verb: string, work: () => Promise<T> | T): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (isCertwrightError(cause)) throw cause;
    throw new CertwrightError(
      "DELIVERY_FAILED",
      `cannot ${verb} the certificate's files (${printable(messageOf(cause))})`,
      {
        remedy:
          "Check that this user may create files and symbolic links in their folders and give them that owner, " +
          "and that the disk has room. Servers still read a matching key and certificate.",
        cause,
      },
    );
  }
}
