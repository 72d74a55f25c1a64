// A real process that shares a CA: it issues certificates, revokes every other one, and prints each CRL that it sees.
const { PkiClient } = require("../../../dist/index.js");

async function main(count) {
  const ca = await new PkiClient().createAuthority("ca", { commonName: "Shared CA" });
  const role = await ca.role("web", { allowedDomains: ["example.com"] });
  const turns = Array.from({ length: count }, async (_, turn) => {
    const { serial } = (await role.issue({ domains: ["example.com"] })).certificate;
    if (turn % 2 === 1) return { serial };
    await ca.revoke(serial, "superseded");
    return { serial, crlPem: (await ca.crlPems())[0] };
  });
  process.stdout.write(JSON.stringify(await Promise.all(turns)));
}

void main(Number(process.argv[2]));
