import { invalidInput } from "../errors/index.js";
import { quote } from "../support/text.js";

/** For a token about to become a path or an argument. Our client checks it too, but a task may come from anywhere. */
export function checkToken(token: string): string {
  if (/^[\w-]+$/.test(token)) return token;
  throw invalidInput(`${quote(token)} is not a challenge token`, "RFC 8555 §8.1 allows base64url only.");
}
