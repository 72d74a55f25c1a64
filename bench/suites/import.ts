// `certwright import` into an empty file store. The time includes starting the command.
import { join } from "node:path";
import { makeLeaf } from "../../test/fakes/certificates.js";
import {
  acmeCertificateOf,
  certbotFiles,
  DIRECTORY,
  folderWith,
  linkLive,
  makeSite,
  registrationOf,
  type Site,
  terraformState,
} from "../../test/fakes/sources.js";
import { runCli } from "../../test/rig/project.js";
import { type Bench, measure, type Sample } from "../harness/index.js";

const SOURCES: Readonly<Record<string, (sites: readonly [Site, ...Site[]]) => string>> = {
  "a certbot folder"(sites) {
    const files = sites.flatMap((site, index) => Object.entries(certbotFiles(site, { name: `site-${index}` })));
    const folder = folderWith(Object.fromEntries(files));
    sites.forEach((_site, index) => linkLive(folder, { name: `site-${index}` }));
    return folder;
  },
  "a Terraform state"(sites) {
    const certificates = sites.map((site, key) => ({ ...acmeCertificateOf(site), key }));
    return join(folderWith({ state: terraformState([registrationOf(sites[0]), ...certificates]) }), "state");
  },
};

async function importAll(source: string, count: number): Promise<Sample> {
  const command = () => runCli(["import", source, "--emit", "hcl", "--directory", DIRECTORY]);
  const { result, ...sample } = await measure(command, { memoryOf: /main\.js import / });
  const imported = result.stderr.match(/^ {2}imported +acme-certificate\//gm)?.length;
  if (result.status !== 0 || imported !== count) throw new Error(`The import failed:\n${result.stderr.slice(-2000)}`);
  return sample;
}

export async function suite(bench: Bench): Promise<void> {
  const [few, many] = bench.quick ? [10, 100] : [100, 1000];
  const first = await makeSite();
  const others = await Promise.all(
    Array.from({ length: many - 1 }, async (_, index) => ({
      ...first,
      leaf: await makeLeaf(first.intermediate, { names: [`site-${index}.example.com`] }),
    })),
  );
  for (const [title, write] of Object.entries(SOURCES)) {
    const [small, large] = [write([first, ...others.slice(0, few - 1)]), write([first, ...others])];
    const [of, against] = [`${many} certificates`, `${few} certificates`];
    await bench.compare({
      title: `Importing ${title}`,
      rounds: 3,
      contenders: { [against]: () => importAll(small, few), [of]: () => importAll(large, many) },
      targets: [
        { of, against, atMostTimes: 12 },
        { of, underMb: 300 },
      ],
    });
  }
}
