import * as v from "valibot";

const token = v.pipe(v.string(), v.regex(/^[!-~]+$/));

/** RFC 6749 §5.1. */
export const tokenReply = v.object({
  access_token: token,
  expires_in: v.optional(v.number()),
  refresh_token: v.optional(token),
});
