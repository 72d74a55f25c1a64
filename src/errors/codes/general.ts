/** Errors that any part can raise. */
export const generalCodes = {
  INVALID_INPUT: "A setting or argument has a value that cannot be used. The message names it and the fix.",
  CREDENTIAL_MISSING: "A credential is not set, or the variable or file that it refers to is missing or empty.",
  DEPENDENCY_MISSING: "An optional peer package that this feature needs is not installed.",
  DEADLINE_EXCEEDED: "The work did not finish in time. Unfinished work is kept, and the next run continues it.",
  CANCELLED: "The run was interrupted. Unfinished work is kept, and the next run continues it.",
  INTERNAL: "A fault in Certwright itself. Please report it with the message.",
} as const;
