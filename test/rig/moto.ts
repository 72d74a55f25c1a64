import { randomBytes } from "node:crypto";
import { httpOk } from "./http.js";
import { freePort } from "./ports.js";
import { type Daemon, retryOnBusyPort, startDaemon } from "./process.js";
import { tool } from "./tools/index.js";

export interface Moto extends Daemon {
  readonly endpoint: string;
  readonly region: string;
  readonly credentials: { readonly accessKeyId: string; readonly secretAccessKey: string };
  /** The `AWS_*` variables that keep an SDK on this server. */
  readonly env: Record<string, string>;
  /** Forgets everything that has been stored. */
  readonly reset: () => Promise<void>;
}

/** Stands in for Route 53 and Secrets Manager. */
export async function startMoto(): Promise<Moto> {
  const moto = await tool("moto_server");
  const region = "us-east-1";
  const credentials = { accessKeyId: "certwright-test", secretAccessKey: randomBytes(30).toString("base64") };
  return retryOnBusyPort(async () => {
    const port = await freePort();
    const endpoint = `http://127.0.0.1:${port}`;
    const env = {
      AWS_ENDPOINT_URL: endpoint,
      AWS_REGION: region,
      AWS_ACCESS_KEY_ID: credentials.accessKeyId,
      AWS_SECRET_ACCESS_KEY: credentials.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: "true",
    };
    const daemon = await startDaemon(moto, ["-H", "127.0.0.1", "-p", String(port)], { env, ready: /Running on/ });
    const reset = async () => void (await httpOk(`${endpoint}/moto-api/reset`, { method: "POST" }));
    return { ...daemon, endpoint, region, credentials, env, reset };
  });
}
