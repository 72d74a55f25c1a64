import * as pulumi from "@pulumi/pulumi";
import * as certwright from "certwright/pulumi";

const config = new pulumi.Config();
const domain = config.require("domain");

const account = new certwright.AcmeAccount("main", {
  directory: config.get("directory") ?? "letsencrypt-staging",
  acceptTerms: true,
});

// The server and its key come from RFC2136_NAMESERVER, RFC2136_TSIG_KEY and RFC2136_TSIG_SECRET.
const dns = new certwright.DnsProvider("zone", {
  type: "rfc2136",
  resolvers: config.getObject<string[]>("resolvers"),
});

const site = new certwright.AcmeCertificate("site", {
  account: account.id,
  domains: [domain, `*.${domain}`],
  dnsProviders: [dns.id],
  files: { keyPath: "tls/key.pem", fullChainPath: "tls/chain.pem" },
});

export const { serial, notAfter, renewAt, keyRef, fullChainPem } = site;
