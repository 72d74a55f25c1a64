/** Errors about the command line and webhooks. */
export const cliCodes = {
  WEBHOOK_REFUSED:
    "A webhook's receiver did not accept an event. It is only ever a warning, and the event is sent again.",
} as const;
