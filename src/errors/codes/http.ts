/** Errors about the HTTP transport. */
export const httpCodes = {
  HTTP_UNREACHABLE: "No connection to the server or its proxy could be made. The request was never sent.",
  HTTP_TLS_UNTRUSTED: "The server's certificate is not trusted, has expired or names another host. Nothing was sent.",
  HTTP_INTERRUPTED: "The request was sent but no whole reply came in time. The server may have acted on it.",
  HTTP_REPLY_TOO_LARGE: "A reply was larger than the limit for its kind.",
  HTTP_REPLY_INVALID: "A reply is not what the service's protocol describes.",
} as const;
