// V8 optimises hot code on other threads. The provider ends before that pays, and meanwhile takes the cores from
// Terraform: a quarter of a second for undici's WebAssembly parser alone, and a fifth of all our time in a large apply.
import { subscribe } from "node:diagnostics_channel";

const TIERS = ["turbofan", "wasm-dynamic-tiering", "wasm-tier-up"];
/** Nothing gets hot in fewer calls. */
const BUSY_AFTER_CALLS = 50;

/**
 * Turns the optimising compilers off once there is real work: a connection, or many calls. Count each call with the
 * function returned. It cannot be done at the start, because V8 refuses code that was cached under other flags, and
 * that includes Node's own modules.
 */
export function restOptimizerWhenBusy(): () => void {
  let calls = 0;
  let resting: Promise<void> | undefined;
  const rest = (): void => void (resting ??= turnOff());
  subscribe("undici:client:beforeConnect", rest);
  return () => {
    if (++calls === BUSY_AFTER_CALLS) rest();
  };
}

async function turnOff(): Promise<void> {
  const { setFlagsFromString } = await import("node:v8");
  for (const tier of TIERS) setFlagsFromString(`--no-${tier}`);
  // The cache that main.ts writes on exit has to suit the flags of the next start.
  process.prependOnceListener("exit", () => TIERS.forEach((tier) => setFlagsFromString(`--${tier}`)));
}
